"""RTM-03A "Strumen" temperature regulator."""

from southbound.rtm03.driver import Rtm03Driver

DRIVER = Rtm03Driver
