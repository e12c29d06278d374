"""The best plan for a table of gains, by trying every assignment with a general optimiser.

It shares no code with the planner, and knows only the ideal rectenna.
"""

import itertools

import numpy as np
from scipy.optimize import linprog, minimize


def random_keys(seed, n_mobiles=3, n_subchannels=4):
    """The directions, codings and kinds of owners take turns."""
    rng, size = np.random.default_rng([seed, 25]), (n_mobiles, n_subchannels)
    link, coding = ("downlink", "uplink")[seed % 2], ("variable", "fixed")[seed // 2 % 2]
    roles = ["both", *rng.choice(["both", "both", "energy", "data"], n_mobiles - 1).tolist()]
    talkers = [m for m, role in enumerate(roles) if role != "energy"]
    levels = 10 ** rng.uniform(-3.5, -2.7, (n_mobiles, 1))
    return {
        "users": "multi",
        "link": link,
        "coding": coding,
        "policy": "optimal",
        "base_station.power_w": 2.0,
        "channel.downlink_gains": (levels * rng.exponential(size=size)).tolist(),
        "channel.uplink_gains": (levels * rng.exponential(size=size)).tolist(),
        "channel.owners": "chosen" if seed // 4 % 3 else rng.choice(talkers, n_subchannels).tolist(),
        "channel.noise_w": 1e-6 if link == "downlink" else 2e-8,
        "channel.noise_before_splitter": rng.uniform(0.1, 0.95) if link == "downlink" else 0.9,
        "mobile.circuit_power_w": (10 ** rng.uniform(-4, -2.8, n_mobiles)).tolist(),
        "mobile.roles": roles,
        "mobile.weights": rng.choice([1, 1.2, 1.5], n_mobiles).tolist(),
        "rate.snr_threshold_db": (
            rng.choice([0, 2], n_mobiles) + (24 if link == "downlink" else 12)
        ).tolist(),
    }


def best_rate(keys):
    """Return the most Σ weight × rate / K; None if the mobiles that must be powered cannot be."""
    link = _Link(keys)
    if link.least_w([-1] * link.size) > link.budget_w:
        return None
    talkers, given = np.flatnonzero(link.roles != "energy").tolist(), keys["channel.owners"]
    options = [talkers if given == "chosen" else [given[k]] for k in range(link.size)]
    assignments = list(itertools.product(*([*each, -1] for each in options)))
    if keys["coding"] == "fixed":
        rates = np.append(link.weights * np.log2(1 + link.thresholds), 0)
        assignments.sort(key=lambda owners: -rates[list(owners)].sum())
        best = next(owners for owners in assignments if link.least_w(owners) <= link.budget_w)
        return rates[list(best)].sum() / link.size
    # A sub-channel is left without an owner only if none of those that are on may have it.
    full = (
        o
        for o in assignments
        if not any(m < 0 and set(each) & set(o) for m, each in zip(o, options, strict=True))
    )
    return max(link.most_bits(np.array(owners)) for owners in full) / link.size


class _Link:
    def __init__(self, keys):
        self.down, self.budget_w = np.array(keys["channel.downlink_gains"]), keys["base_station.power_w"]
        self.is_up, self.size = keys["link"] == "uplink", self.down.shape[1]
        self.gains = np.array(keys["channel.uplink_gains"]) if self.is_up else self.down
        self.snrs = self.gains / keys["channel.noise_w"]
        self.early = keys["channel.noise_before_splitter"]
        self.roles, self.weights = np.array(keys["mobile.roles"]), np.array(keys["mobile.weights"])
        self.always_on = np.array(keys.get("mobile.always_on", False))
        self.circuits_w = np.array(keys["mobile.circuit_power_w"])
        self.thresholds = np.resize(10 ** (np.array(keys["rate.snr_threshold_db"]) / 10), len(self.down))

    def needs_w(self, owners):
        is_on = self.always_on | (self.roles == "energy") | np.isin(np.arange(len(self.down)), owners)
        return self.circuits_w * is_on * (self.roles != "data")

    def lp(self, needs_w, floors_w):
        found = linprog(
            np.ones(self.size), -1e3 * self.down, -1e3 * needs_w, bounds=[(w, None) for w in floors_w]
        )
        return found.x

    def least_w(self, owners):
        owners, needs_w = np.array(owners), self.needs_w(owners)
        sent_w = (owners >= 0) * self.thresholds[owners] / self.snrs[owners, np.arange(self.size)]
        if self.is_up:
            totals_w = (owners == np.arange(len(self.down))[:, None]) @ sent_w
            if (totals_w > self.circuits_w)[self.roles == "data"].any():
                return np.inf
            return self.lp(needs_w + totals_w * (self.roles != "data"), 0 * sent_w).sum()
        start_w = self.lp(needs_w, sent_w)
        splitting = np.flatnonzero((needs_w > 0) & (self.roles == "both"))
        if start_w.sum() > self.budget_w or not splitting.size:
            return start_w.sum()

        def margins(v):
            splits = 1.0 * (self.roles == "data")
            splits[splitting] = v[self.size :]
            floors_w = sent_w * (self.early + (1 - self.early) / np.maximum(splits[owners], 1e-9))
            return np.append(
                v[: self.size] - floors_w, 1e3 * ((1 - splits) * (self.down @ v[: self.size]) - needs_w)
            )

        found = minimize(
            lambda v: v[: self.size].sum(),
            np.append(2 * start_w, np.full(splitting.size, 0.5)),
            bounds=[(0, None)] * self.size + [(1e-4, 1)] * splitting.size,
            constraints={"type": "ineq", "fun": margins},
            method="SLSQP",
        )
        return found.fun if margins(found.x).min() > -1e-6 else np.inf

    def most_bits(self, owners):
        needs_w, size = self.needs_w(owners), self.size
        start_w = self.lp(needs_w, np.zeros(size))
        if start_w.sum() >= self.budget_w or owners.max() < 0:
            return 0.0
        start_w = start_w + (self.budget_w - start_w.sum()) / size
        snrs, weights = self.snrs[owners, np.arange(size)], self.weights[owners] * (owners >= 0)
        owned, batteries_w = (
            owners == np.arange(len(self.down))[:, None],
            self.circuits_w * (self.roles == "data"),
        )

        def bits(v):
            if self.is_up:
                return weights @ np.log2(1 + snrs * 1e-3 * np.maximum(v[size:], 0))
            splits = np.clip(1 - needs_w / (self.down @ v), 1e-12, 1)[owners]
            return weights @ np.log2(1 + snrs * np.maximum(v, 0) / (self.early + (1 - self.early) / splits))

        def margins(v):
            spare_mw = 1e3 * (self.down @ v[:size] * (self.roles != "data") + batteries_w - needs_w)
            return np.append(
                self.budget_w - v[:size].sum(), spare_mw - (owned @ v[size:] if self.is_up else 0)
            )

        start = np.append(start_w, np.full(size, 1e-3)) if self.is_up else start_w
        limits = {"bounds": [(0, None)] * start.size, "constraints": {"type": "ineq", "fun": margins}}
        found = minimize(lambda v: -bits(v), start, method="SLSQP", **limits)
        return -found.fun if margins(found.x).min() > -1e-6 else 0.0
