"""Run circuits from one thread at a time.

PennyLane 0.45 has one stack of recording queues for the whole process. A gate that one thread makes
joins the circuit that another is recording, and ``stop_recording`` hides that circuit from its own
thread. Lightning also keeps one state vector for each device.
"""

import threading

running_circuits = threading.RLock()
