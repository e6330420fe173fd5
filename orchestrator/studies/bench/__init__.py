"""`orchestrator bench`: the benchmarks by name, with the headings and notes of their tables."""

from orchestrator.studies.bench import (
    everyday,
    first_maps,
    parts,
    processor_time,
    radio_cost,
    server,
    surveys,
    whole_runs,
)
from orchestrator.studies.bench.benchmark import Benchmark
from orchestrator.studies.glossary import RATE_MEANING, notes_on_schemes, notes_on_terms

_TIMES = {"median_ms": "Median [ms]", "p99_ms": "99th percentile [ms]"}
_WHOLE_RUNS = {
    "scenario": "Scenario",
    "stolen_pct": "Stolen time [%]",
    "epochs_per_s": "Pace [epochs/s]",
    "node_mb": "Node memory [MB]",
    "decision_ms": "Decision, median [ms]",
    "decision_p99_ms": "Decision, 99th pct. [ms]",
    "decision_cpu_ms": "Decision, processor time [ms]",
    "missed_pct": "Deadlines missed [%]",
    "late_pct": "Messages late [%]",
    "latency_ms": "Latency, median [ms]",
    "latency_p99_ms": "Latency, 99th pct. [ms]",
    "cpu_ms_a_cell": "Processor time a cell [ms/epoch]",
    "heard_b": "Received [B/epoch]",
    "server_ms": "Server, median [ms/epoch]",
    "server_mb": "Server memory [MB]",
    "rate_bps_hz": "Rate [bit/s/Hz]",
}
_PROCESSES = "A node is a base station's process, and the server emulates the radio channel."
_DECISION = "Decision: a node's tracking, scheduling, map look-up and beamforming in one epoch."
_STOLEN = "Stolen time: the share of the processors' time that a hypervisor reports having taken."
_MISSES = (
    "Deadlines missed: the share of all nodes' epochs without fresh beams. Messages late: the "
    "share of backhaul messages that came after the receiver had stopped waiting."
)

BENCHMARKS = {
    "solvers": Benchmark(
        parts.solvers,
        "the beamforming solvers on the same problems",
        {
            "solver": "Solver",
            "problems": "Problems",
            **_TIMES,
            "time_ratio": "Time, ratio to ours",
            "objective": "Mean objective",
            "objective_ratio": "Objective, ratio to ours",
        },
        [
            "A problem is one cell's beamforming in one epoch. The objective is its weighted sum "
            "rate, which has no unit. Ratios are medians over the problems that both solved. SDR "
            "gets only the first problem, so compare its ratios and not its mean.",
            *notes_on_terms("fast DualOpt SDR"),
        ],
    ),
    "stages": Benchmark(
        parts.stages,
        "the stages of an epoch, each timed alone in one process",
        {"part": "Stage", **_TIMES, "ratio_to_bare_message": "Median, ratio to the bare message"},
        [
            "The first three are one base station's work. The server's epoch emulates the radio "
            "channel of all cells. Both messages go over loopback TCP, and the bare one shows the "
            "cost of the sockets alone.",
            *notes_on_terms("PFZFG"),
        ],
    ),
    "processes": Benchmark(
        processor_time.processes,
        "processor time in one epoch, by process",
        {
            "cells": "Cells",
            "release": "Release",
            "a_node_ms": "One node [ms]",
            "nodes_ms": "All nodes [ms]",
            "server_ms": "Server [ms]",
            "orchestrator_ms": "Orchestrator [ms]",
            "all_ms": "Total [ms]",
            "decision_ms": "Decision [ms]",
            "rate_bps_hz": "Rate [bit/s/Hz]",
            "all_ratio": "Total, ratio to other release",
            "server_ratio": "Server, ratio to other release",
            "decision_ratio": "Decision, ratio to other release",
            "rate_ratio": "Rate, ratio to other release",
        },
        [_PROCESSES, f"{_DECISION} It is a median, and part of the node's time.", RATE_MEANING],
        naming=2,
        compares=True,
    ),
    "speed": Benchmark(
        everyday.speed,
        "processor time of everyday work, with warm caches",
        {
            "work": "Work",
            "release": "Release",
            "processor_ms": "Processor time [ms]",
            "wall_ms": "Wall time [ms]",
            "rate_bps_hz": "Rate [bit/s/Hz]",
            "processor_ratio": "Time, ratio to other",
            "rate_ratio": "Rate, ratio to other",
        },
        [
            "A run is `orchestrator launch`, and the study is `orchestrator compare` of three "
            "schemes over five seeds. Both have real processes and 50 epochs, and are timed from "
            "the command's start to its end. The 57 cells are sectors with 3GPP's element, and "
            "their maps have a 2 m grid. The step is that of the default cells.",
            "The study is timed once. Each other figure is a median of three or five turns.",
            RATE_MEANING,
        ],
        naming=2,
        compares=True,
    ),
    "growth": Benchmark(
        everyday.growth,
        "whole runs in process, as they grow tenfold",
        {
            "scenario": "Scenario",
            "processor_ms": "Processor time [ms]",
            "rate_bps_hz": "Rate [bit/s/Hz]",
            "peak_mb": "Peak memory [MB]",
            "processor_ratio": "Time, ratio to the usual",
            "peak_ratio": "Memory, ratio to the usual",
        },
        [
            "The usual runs have 10 users a cell, and 200 epochs of the paper's radio or 100 of "
            "the preset nr. Ten times the files are a tenth of the size. The time leaves out "
            "loading the libraries and building the maps.",
            RATE_MEANING,
        ],
    ),
    "radio": Benchmark(
        radio_cost.radio,
        "processor time of a real radio, against a simpler one",
        {
            "work": "Work",
            "case": "Case",
            "against": "Against",
            "case_ms": "Case [ms]",
            "against_ms": "Against [ms]",
            "ratio": "Ratio",
        },
        [
            "All cases but the flat one have 16 subbands and 8 instants in 400 MHz, and the flat "
            "one's noise. Chains: the RF chains of a hybrid array. NR: its link in place of "
            "Shannon's rate. Files: 1,500 Mbit/s a cell in place of full buffers.",
            "The cases take turns, an epoch or a launch at a time. Each figure is a median over "
            "the turns.",
            _DECISION,
        ],
        naming=3,
    ),
    "pace": Benchmark(
        whole_runs.pace,
        "the same run under each clock",
        {"clock": "Clock", **_WHOLE_RUNS},
        [
            "lockstep: an epoch begins when the last is done. realtime: one begins every 20 ms.",
            "Node memory: the peak of the largest base station's process. Latency: of a backhaul "
            "message.",
            _DECISION,
            _MISSES,
            _STOLEN,
            RATE_MEANING,
        ],
    ),
    "deadlines": Benchmark(
        whole_runs.deadlines,
        "real time, with an epoch every 20 ms",
        _WHOLE_RUNS,
        [_MISSES, _STOLEN, *notes_on_schemes(["sd-uscb", "sd-uscb-priced"])],
    ),
    "scale": Benchmark(
        whole_runs.scale,
        "lockstep runs of growing networks",
        _WHOLE_RUNS,
        [
            f"{_PROCESSES} Memory is the peak. Node memory and received backhaul bytes are those "
            "of the node with the most. Processor time a cell: that of all nodes and the server, "
            "divided by the cells.",
            f"{_DECISION} Both of its times are medians.",
            _STOLEN,
            RATE_MEANING,
        ],
    ),
    "server": Benchmark(
        server.server,
        "the channel server's cost for a cell, as the network grows",
        {
            "channel": "Channel",
            "cells": "Cells",
            "cell_ms": "Processor time a cell [ms/epoch]",
            "time_ratio": "Time, ratio to the smaller",
            "cell_kb": "Memory a cell [kB]",
            "memory_ratio": "Memory, ratio to the smaller",
        },
        [
            "The server runs alone, with matched beams and three sectors a site. Times are medians "
            "over epochs, in which the two networks take turns. Memory is the peak of what a run "
            "allocates, without the libraries and the world's own tables.",
        ],
        naming=2,
    ),
    "memory": Benchmark(
        whole_runs.memory,
        "resident memory over one run",
        {"process": "Process", "mb_at_epoch_": "At epoch {} [MB]"},
        [f"{_PROCESSES} Each figure includes the libraries that the processes share."],
    ),
    "maps": Benchmark(
        first_maps.maps,
        "processor time of a network's first maps",
        {
            "cells": "Cells",
            "grid_m": "Grid [m]",
            "release": "Release",
            "places": "Places in all maps",
            "command_s": "Whole command [s]",
            "building_s": "Building [s]",
            "a_place_us": "Building a place [µs]",
            "building_ratio": "Building, ratio to other release",
        },
        [
            "The command is `orchestrator maps`, with its machine code compiled before. Building: "
            "its time, less that of a repeat that finds the maps in the cache.",
            "The 57 cells are sectors with 3GPP's element. On the 0.4 m grid, the 19 cells reach "
            "only 30 m from their sites, and the 57 only 20 m, as whole ones would take too long.",
        ],
        naming=3,
        compares=True,
    ),
    "survey": Benchmark(
        surveys.survey,
        "building channel maps from made-up surveys",
        {
            "work": "Work, and what is counted",
            "count": "Count",
            "seconds": "Wall time [s]",
            "processor_s": "Processor time [s]",
            "peak_mb": "Peak memory [MB]",
            "per_second": "Speed [count/s]",
        },
        [
            "recovery: only the fitting of each grid cell's paths to its beam powers, in this "
            "process. ckm-builder build: the whole command, on a CSV file in which each row holds "
            "the powers of 64 beams at one place."
        ],
    ),
}
