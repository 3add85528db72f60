"""Seeded damage to files, and what a reader must do with any of it."""

import os
import random
import re
import tracemalloc

# FUZZ=100 makes every fuzzer's search that many times longer.
ROUNDS = int(os.environ.get("FUZZ", "1"))
DEBRIS = [*(bytes([byte]) for byte in b'\n\r\t ,;|"()=#$<>-.019ac\0\x7f\xff'), b"", b"9" * 5000, b"\xff\xff\xff\x7f"]
NUMBERS = [b"0", b"-1", b"7", b"1.5", b"nan", b"1e999", b"99999999", b"2147483647", b"9" * 12, b"9" * 17, b"9" * 30]


def mutated(samples, count):
    """Yield damaged copies of the samples: with other numbers, lines or bytes, or with a random rest."""
    rng = random.Random(1)
    for _ in range(count * ROUNDS):
        content = bytearray(rng.choice(samples))
        for _ in range(rng.choice([1, 1, 2, 4])):
            _damage(content, rng)
        yield bytes(content)


def _damage(content, rng):
    start, kind = rng.randint(0, len(content)), rng.random()
    if kind < 0.35 and (numbers := list(re.finditer(rb"[0-9]+", bytes(content)))):
        content[slice(*rng.choice(numbers).span())] = rng.choice(NUMBERS)
    elif kind < 0.5:
        lines = content.split(b"\n")
        line = rng.randrange(len(lines))
        lines[line : line + rng.randint(0, 1)] = rng.choices(lines, k=rng.randint(0, 2))
        content[:] = b"\n".join(lines)
    elif kind < 0.55:
        content[rng.choice([0, start]) :] = rng.randbytes(rng.choice([0, 3, 300]))
    else:
        debris = rng.choice(DEBRIS)
        content[start : start + rng.choice([0, 1, len(debris), len(debris), 100])] = debris


def outcome(read, path, content, refusal, **options):
    """Return what `read` makes of the content, or None if its error matches `refusal`. It may allocate 20 MB."""
    path.write_bytes(content)
    tracemalloc.start()
    try:
        return read(path, **options)
    except ValueError as error:
        assert re.search(refusal, str(error)), content
        assert not isinstance(error.__cause__, MemoryError), content
        return None
    finally:
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 20e6, content
