"""The options that shape a monitor."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from beatwire.monitor import Monitor

PANEL = "Analysis"


@dataclass(frozen=True, kw_only=True)
class AnalysisOptions:
    config: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="TOML file of alert thresholds.", rich_help_panel=PANEL),
    ] = None
    profile: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="resting, or active for a wearer who exercises: a gradual change of rate is then no alert. "
            "Default: resting, but active for ble.",
            rich_help_panel=PANEL,
        ),
    ] = None
    detector: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="What finds the beats: angle, angle-paper, pan-tompkins or mw-knn.",
            rich_help_panel=PANEL,
        ),
    ] = "angle"
    model: Annotated[
        str,
        typer.Option(
            metavar="NAME|FILE",
            help="What labels them: forest, forest-paper, kurtogram-knn, wavelet-mlp, hos-knn, or a file.",
            rich_help_panel=PANEL,
        ),
    ] = "forest"
    baseline: Annotated[
        str, typer.Option(metavar="NAME", help="How drift is removed: iir or median.", rich_help_panel=PANEL)
    ] = "iir"

    def monitor_factory(self, default_profile: str = "resting") -> Callable[..., "Monitor"]:
        """Check the options and load the kernels now, before any sample is waiting."""
        from beatwire.monitor import monitor_factory

        return monitor_factory(
            config=self.config,
            profile=self.profile,
            default_profile=default_profile,
            detector=self.detector,
            model=self.model,
            baseline=self.baseline,
        )
