"""PWM lighting controller, protocol editions 1.23 and 1.27."""

from southbound.pwm.driver import PwmDriver

DRIVER = PwmDriver
