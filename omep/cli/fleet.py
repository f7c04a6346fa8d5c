"""`omep fleet`."""

from dataclasses import asdict
from typing import Annotated

import typer

import omep
from omep.cli.console import terminal
from omep.cli.flags import Output, RunFlags, SearchFlags, StudyFlags, flag, flag_name

Grids = Annotated[
    list[str],
    typer.Argument(
        metavar="GRID...",
        help="Grids, study files, folders of them, and patterns such as 'grids/*.json' or 'simbench:1-LV-*--0-sw'.",
        show_default=False,
    ),
]


def fleet(
    grids: Grids,
    *,
    meters: Annotated[int | None, flag("Share K meters, so that the worst grid is as good as it can be.", "K")] = None,
    budget: Annotated[float | None, flag("Share this much money in the same way.", "COST")] = None,
    scheduler: Annotated[str | None, flag("Run on the Dask cluster with this scheduler.", "ADDRESS")] = None,
    study: StudyFlags,
    run: RunFlags,
    search: SearchFlags,
    output: Output,
) -> None:
    """Plan many grids, each to its targets or all within one budget. With --out, a run that was ended resumes."""
    with terminal(output) as screen:
        result = omep.plan_fleet(
            grids,
            meters,
            budget=budget,
            options=search.options(),
            scheduler=scheduler,
            checkpoint=output.out,
            progress=screen.progress,
            three_phase=study.three_phase,
            _place=flag_name,
            **asdict(run),
            **study.options(),
        )
        screen.show(result)
    if not result.grids and not result.stopped:
        raise omep.GridError(f"No grid could be planned. {result.failures[0].grid}: {result.failures[0].error}")
    if result.failures or (meters is None and budget is None and not result.meets_targets):
        raise typer.Exit(1)
