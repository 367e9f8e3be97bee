"""Head models: the default sphere, lead fields aligned by name, and channel mapping."""

from .leadfield import LeadField, SourceSpace
from .mapping import interpolate_bads, map_channels
from .matlab import read_leadfield
from .montage import set_positions
from .position_files import read_positions
from .sphere import SphereHead
from .stimulation_site import StimulationSite

__all__ = [
    "LeadField",
    "SourceSpace",
    "SphereHead",
    "StimulationSite",
    "interpolate_bads",
    "map_channels",
    "read_leadfield",
    "read_positions",
    "set_positions",
]
