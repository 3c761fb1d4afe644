"""Find a cheaper pump schedule, and verify it on the full model.

Writes schedule.csv, optimized.inp, reduced.inp, summary.json and report.html. Ctrl-C writes the best so far.
"""

from __future__ import annotations

import argparse

import wds_rm
from wds_rm.cli import flags
from wds_rm.cli.progress import search_bar
from wds_rm.cli.terminal import show_result


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_network(parser)
    flags.add_out(parser)
    parser.add_argument("--method", metavar="NAME", help="ga (default), lp, progressive, single-tank or minlp")
    parser.add_argument("--trade-off", action="store_true", help="also give the cost for each limit on starts")
    flags.add_study_flags(parser)
    flags.add_effort_flags(parser)


def run(args: argparse.Namespace) -> int:
    options = flags.shared_options(args)
    with search_bar(args.time_limit, args.evaluations) as progress:
        result = wds_rm.optimize(
            args.network, out=args.out, method=args.method, trade_off=args.trade_off, progress=progress, **options
        )
    return show_result(str(result), result.feasible, args.out)
