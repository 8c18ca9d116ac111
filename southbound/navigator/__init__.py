"""Navigator Standard, Profi and Master pool controllers."""

from southbound.navigator.driver import NavigatorDriver

DRIVER = NavigatorDriver
