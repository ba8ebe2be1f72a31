"""One layout for a whole data set, with a row of angles for each sample.

``planning`` has the steps: ``growth`` finds the layout, and ``encoder`` the angles of any sample.
A complex array is planned as a data set of one.
"""
