"""The `[method]` table. Each module here holds the settings of the method with the same name."""

from pydantic import Field

from tailspan.campaign.settings import Settings


class Method(Settings):
    """The keys that every method takes."""

    name: str = Field(description="The method.")
    enough: float = Field(
        1.0,
        gt=0,
        le=1,
        description="The share of a batch of training runs that must land before fitting starts. "
        "Runs that an estimate rests on are always waited for.",
    )
    sensitivities: bool = Field(False, description="Whether to report which inputs drive each output.")
