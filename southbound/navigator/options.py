"""What a site file can say about a unit."""

import re
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, SecretStr, field_validator

from southbound import Options
from southbound.navigator.status import DEFAULT_CURRENT_SCALE, DEFAULT_ENCODING

Model = Annotated[Literal["standard", "profi", "master"], BeforeValidator(lambda v: str(v).lower())]


class NavigatorOptions(Options):
    model: Model = Field(default="master", description="standard, profi or master")
    access_code: SecretStr = Field(description="The unit's 8-character code, from its maker")
    gateway_address: int = Field(
        default=2, ge=0, le=15, description="The gateway's own address on the line"
    )
    encoding: str = Field(
        default=DEFAULT_ENCODING, description="Character set of the display and the history"
    )
    current_scale: float = Field(
        default=DEFAULT_CURRENT_SCALE, gt=0, le=10, description="Amperes per count of load current"
    )

    @field_validator("access_code")
    @classmethod
    def _fits_a_frame(cls, code: SecretStr) -> SecretStr:
        if not re.fullmatch(r"[0-9A-Za-z]{8}", code.get_secret_value()):
            raise ValueError("the access code must be 8 digits or Latin letters")
        return code

    @field_validator("encoding")
    @classmethod
    def _is_known(cls, encoding: str) -> str:
        try:
            usable = b"Az 0\xff".decode(encoding, "replace").startswith("Az 0")
        except (LookupError, ValueError):
            usable = False
        if not usable:
            raise ValueError("not a known 8-bit character set; try cp1251, cp866 or koi8-r")
        return encoding
