from southbound.conformance import Conformance
from southbound.rtm03 import DRIVER


class TestConformance(Conformance):
    driver_class = DRIVER
