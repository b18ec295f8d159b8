# Shows editors and type checkers the names that __init__.py loads on first use.
from beatwire.analysis.ecg import Ecg as Ecg
from beatwire.analysis.ecg import read as read
from beatwire.analysis.study import Study as Study
from beatwire.analysis.study import analyze as analyze
from beatwire.errors import BeatwireError as BeatwireError
from beatwire.monitor import Monitor as Monitor
from beatwire.stream.events import Alert as Alert
from beatwire.stream.events import Beat as Beat
from beatwire.stream.events import Event as Event
from beatwire.stream.events import Mark as Mark
from beatwire.stream.events import Peak as Peak
from beatwire.stream.events import Vitals as Vitals

__version__: str
