"""Runs an experiment to its end, with the screen or without."""

import threading

import typer

from bench.experiment import Experiment
from tui.printing import print_events, print_summary


def conduct(experiment: Experiment, *, screen: bool, as_json: bool) -> None:
    feed = experiment.feed()
    loop = threading.Thread(target=experiment.run, name="loop", daemon=True)
    loop.start()
    try:
        if screen:
            from tui.screen.app import BenchApp

            BenchApp(feed).run()
        else:
            while not experiment.ended.wait(0.1):
                print_events([] if as_json else feed.poll().events)
            print_events([] if as_json else feed.poll().events)
    finally:
        experiment.stop()
        loop.join()
    print_summary(experiment.summary, experiment.setup, as_json)
    raise typer.Exit(experiment.summary.exit_status)
