"""Run by `rounds.py --funnel`: first calls with funnel weights, beside Metropolis and the tree."""

from statistics import geometric_mean

from rounds_cases import STARTS, case_of

import mpicons


def first_call(case, values, **options):
    result = mpicons.average(case.links, values, **options)
    if (abs(result.values - values.mean()) > result.bound + 1e-15).any():
        raise AssertionError(f"{case.name}: a value is outside the bound")
    return result


def report(cases, seed, held_out):
    """Prints a row for each graph, and returns what is measured, its figure and its limit."""
    print("Rounds from a random start, and the funnel's over Y from all the starts.\n")
    print(f"{'graph':<28}{'nodes':>6} diameter     Y Metropolis funnel set-up  tree  over Y  worst")
    alone, with_setup, shares = [], [], []
    for case in cases:
        if case.rule != "metropolis":
            case = case_of(case.name, case.links)
        for values in (case.start(kind, seed + shape) for shape in (0, 1) for kind in STARTS):
            yardstick, usual = case.yardstick(values), first_call(case, values)
            funnel = first_call(case, values, weights="funnel")
            alone.append(funnel.rounds / yardstick)
            with_setup.append((funnel.rounds + funnel.setup_rounds) / yardstick)
            shares.append(funnel.rounds / (1.1 * usual.rounds + 20))
        tree, own = first_call(case, values, method="tree"), slice(-2 * len(STARTS), None)
        print(
            f"{case.name:<28}{len(values):>6}{case.diameter:>9}{yardstick:>6}{usual.rounds:>11}"
            f"{funnel.rounds:>7}{funnel.setup_rounds:>7}{tree.rounds:>6}"
            f"{geometric_mean(alone[own]):>8.2f}{max(shares[own]):>7.2f}",
            flush=True,
        )
    print()
    worst = [("worst rounds / (1.1 Metropolis + 20)", max(shares), 1.0)]
    if held_out:
        print(f"geometric means: {geometric_mean(alone):.3f}, {geometric_mean(with_setup):.3f}")
        return worst
    return [
        ("geometric mean of rounds / Y", geometric_mean(alone), 0.35),
        ("the same, with set-up", geometric_mean(with_setup), 0.6),
        *worst,
    ]
