"""Sionna's side of ldpc_throughput.py, which runs this under a Python that has Sionna.

It decodes the given blocks on one thread with the settings that are quickest while losing no more blocks
than we did, and prints one line of JSON. Sionna's layered schedule is left out: it halves the iterations
but makes each more than three times as slow.
"""

import json
import sys
import time

import numpy as np
import torch
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder

RULES = ("boxplus", "boxplus-phi", "offset-minsum", "minsum")
BATCHES = (4, 16)
MAX_ITERATIONS = 30


def count_lost(decided, bits):
    return int((decided != bits).any(dim=1).sum())


def least_iterations(encoder, rule, logits, bits, allowed_lost):
    """Step all blocks until few enough are wrong. Return None if that takes too long."""
    step = LDPC5GDecoder(encoder, cn_update=rule, num_iter=1, return_state=True)
    batches = logits.split(BATCHES[-1])
    states = [None] * len(batches)
    for iterations in range(1, MAX_ITERATIONS + 1):
        decided, states = zip(
            *(step(x, msg_v2c=state) for x, state in zip(batches, states, strict=True)), strict=True
        )
        if count_lost(torch.cat(decided), bits) <= allowed_lost:
            return iterations
    return None


def timed(encoder, settings, logits, bits):
    decoder = LDPC5GDecoder(encoder, cn_update=settings["rule"], num_iter=settings["iterations"])
    if settings["compiled"]:
        # Compiling the whole decoder unrolls every iteration, which takes many minutes.
        iteration = torch.compile(decoder._bp_iter, dynamic=False)
        decoder._bp_iter = lambda *state: iteration(*state[:-1], 0)
    batches = logits.split(settings["batch"])
    decoder(batches[0])
    start = time.process_time()
    decided = torch.cat([decoder(batch) for batch in batches])
    return settings | {"seconds": time.process_time() - start, "lost": count_lost(decided, bits)}


def quickest(results):
    return min(results, key=lambda result: result["seconds"])


def main(path):
    torch.set_num_threads(1)
    with np.load(path) as job:
        logits, bits, allowed_lost = torch.tensor(job["logits"]), torch.tensor(job["bits"]), int(job["lost"])
    encoder = LDPC5GEncoder(bits.shape[1], logits.shape[1], num_bits_per_symbol=2)
    results = []
    for rule in RULES:
        if iterations := least_iterations(encoder, rule, logits, bits, allowed_lost):
            settings = {"rule": rule, "iterations": iterations, "batch": BATCHES[-1], "compiled": False}
            results.append(timed(encoder, settings, logits, bits))
    if not results:
        sys.exit(f"Sionna loses more blocks than we do even after {MAX_ITERATIONS} iterations")
    best = quickest(results)
    results += [timed(encoder, best | {"batch": batch}, logits, bits) for batch in BATCHES[:-1]]
    try:
        results += [
            timed(encoder, best | {"batch": batch, "compiled": True}, logits, bits) for batch in BATCHES
        ]
    except RuntimeError as error:
        print(f"torch.compile failed, so Sionna runs uncompiled: {error}", file=sys.stderr)
    print(json.dumps(quickest(results)))


if __name__ == "__main__":
    with torch.no_grad():
        main(sys.argv[1])
