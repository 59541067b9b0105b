"""Writes cpp/src/orthant/lattices.hpp, the rank-1 lattices of the Genz integrator.

Each has a prime number of points and is built one component at a time, by the fast construction of Nuyens and Cools,
to minimise the worst-case error in a weighted Korobov space.

Run from the repository's root: python cpp/tools/make_lattices.py
"""

import math
import textwrap
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

TARGET = Path(__file__).parents[1] / "src" / "orthant" / "lattices.hpp"
DIMENSIONS = 99  # the last of 100 variables is integrated exactly
SIZES_IN_OCTAVE = 4
SMALLEST_POWER = 3  # of 2, as a number of points
LARGEST_POWER = 20
# Small weights favour the projections on two variables, which hold most of the error. They fall slowly, because
# reordering puts the variables that matter most first but leaves the others their share.
WEIGHTS = 0.5 / (12 + np.arange(DIMENSIONS))
TIE = 1e-11  # errors this close count as equal, so that rounding does not choose between candidates
LINE_WIDTH = 120


def prime_factors(n: int) -> set[int]:
    """The distinct primes that divide n."""
    for divisor in range(2, math.isqrt(n) + 1):
        if n % divisor == 0:
            return {divisor} | prime_factors(n // divisor)
    return {n}


def prime_below(size: float) -> int:
    """The largest prime that is at most `size`."""
    candidate = int(size)
    while prime_factors(candidate) != {candidate}:
        candidate -= 1
    return candidate


def lattice_sizes() -> list[int]:
    """The lattices' numbers of points: increasing primes, about evenly spaced in their logarithms."""
    first_step = SMALLEST_POWER * SIZES_IN_OCTAVE
    last_step = LARGEST_POWER * SIZES_IN_OCTAVE
    sizes = set()
    for step in range(first_step, last_step + 1):
        target = 2 ** (step / SIZES_IN_OCTAVE)
        sizes.add(prime_below(target))
    return sorted(sizes)


def primitive_root(prime: int) -> int:
    """The smallest number whose powers run through every nonzero residue of an odd prime."""
    order = prime - 1
    shorter_orders = [order // factor for factor in prime_factors(order)]
    root = 2
    while any(pow(root, shorter, prime) == 1 for shorter in shorter_orders):
        root += 1
    return root


def powers_of_a_primitive_root(prime: int) -> NDArray[np.int64]:
    """The first (prime - 1) / 2 powers of a primitive root, modulo the prime.

    The other powers are the negatives of these, which the error's kernel cannot tell from them.
    """
    root = primitive_root(prime)
    count = prime // 2
    powers = np.ones(1, dtype=np.int64)
    while len(powers) < count:
        next_power = pow(root, len(powers), prime)
        later_powers = powers * next_power % prime
        powers = np.concatenate([powers, later_powers])
    return powers[:count]


def generator(size: int) -> list[int]:
    """The generating vector z of a lattice with a prime number of points, with a component for each dimension.

    The squared worst-case error is, but for a constant, the mean over the points k of

        prod_j (1 + weight_j kernel(k z_j / size mod 1)),  with kernel(x) = 2 pi^2 (x^2 - x + 1/6).

    Each component minimises that, given those before. With points and candidates both in the order of the powers of a
    primitive root, the errors of all candidates are one circular correlation, which an FFT gives.
    """
    candidates = powers_of_a_primitive_root(size)
    count = len(candidates)
    x = candidates / size
    kernel = 2 * np.pi**2 * (x * x - x + 1 / 6)
    kernel_spectrum = np.fft.rfft(kernel)

    product = np.ones(count)  # by point, over the components so far
    uses = np.zeros(count)  # by candidate
    components = []
    for weight in WEIGHTS:
        product_spectrum = np.fft.rfft(product)
        errors = np.fft.irfft(kernel_spectrum * product_spectrum.conj(), count)
        # A repeated component would put two variables on a diagonal.
        errors[uses > uses.min()] = np.inf
        is_best = errors <= errors.min() + TIE
        best = int(np.argmax(is_best))

        uses[best] += 1
        component = int(candidates[best])
        components.append(min(component, size - component))
        product *= 1 + weight * np.roll(kernel, -best)
    return components


def initialiser(size: int) -> str:
    """The C++ text of the lattice with this many points, wrapped to lines."""
    components = ", ".join(map(str, generator(size)))
    text = f"{{{size}, {{{components}}}}},"
    return textwrap.fill(text, LINE_WIDTH, initial_indent="  ", subsequent_indent="    ")


def main() -> None:
    """Construct every lattice, and write the header."""
    table = "\n".join(initialiser(size) for size in lattice_sizes())
    TARGET.write_text(f"""// Written by cpp/tools/make_lattices.py.
#pragma once

#include <cstdint>

// clang-format off
namespace hsd::orthant {{

// Point k is the fractional part of k generator / size.
struct Lattice {{
  std::int32_t size, generator[{DIMENSIONS}];
}};

inline constexpr Lattice kLattices[] = {{
{table}
}};

}}  // namespace hsd::orthant
// clang-format on
""")


if __name__ == "__main__":
    main()
