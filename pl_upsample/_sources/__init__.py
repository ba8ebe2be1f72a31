"""What is loaded. ``convert.py`` makes a ``Source`` of the user's arguments, once for each call."""
