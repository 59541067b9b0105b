// The generalised minimal residual method of Saad and Schultz (1986), without restarts.
#pragma once

#include <algorithm>
#include <cmath>

#include "hsd/simd.hpp"

namespace hsd::unseen {

// Solves A x = right, where apply(in, out) multiplies by A, and the size is a multiple of kLanes. False if the residual
// has not fallen nearly to rounding within kMostSteps.
template <class Apply>
bool gmres(const Apply& apply, const Buffer<>& right, double* x) {
  constexpr std::size_t kMostSteps = 150;
  const std::size_t size = right.size();
  const auto dot = [&](const double* u, const double* v) {
    Vec total{};
    for (std::size_t j = 0; j < size; j += kLanes) total = fma(load(u + j), load(v + j), total);
    return sum(total);
  };
  const auto add = [&](double factor, const double* u, double* target) {
    for (std::size_t j = 0; j < size; j += kLanes)
      store(target + j, fma(broadcast(factor), load(u + j), load(target + j)));
  };
  Buffer<> next = right;
  double length = std::sqrt(dot(next.data(), next.data()));
  std::vector<Buffer<>> basis;
  std::vector<std::vector<double>> columns;  // of the Hessenberg matrix, which rotations make triangular
  std::vector<double> cosine, sine, target{length};
  for (const double enough = 1e-13 * length; !(std::abs(target.back()) <= enough);) {
    const std::size_t k = basis.size();
    if (k == kMostSteps) return false;
    add(1 / length, next.data(), basis.emplace_back(size).data());
    apply(basis[k].data(), next.data());
    std::vector<double>& h = columns.emplace_back(k + 1);
    for (std::size_t i = 0; i <= k; ++i)
      h[i] = dot(basis[i].data(), next.data()), add(-h[i], basis[i].data(), next.data());
    length = std::sqrt(dot(next.data(), next.data()));
    for (std::size_t i = 0; i < k; ++i) {
      const double upper = cosine[i] * h[i] + sine[i] * h[i + 1];
      h[i + 1] = cosine[i] * h[i + 1] - sine[i] * h[i], h[i] = upper;
    }
    const double diagonal = std::hypot(h[k], length);
    cosine.push_back(h[k] / diagonal), sine.push_back(length / diagonal), h[k] = diagonal;
    target.push_back(-sine[k] * target[k]), target[k] *= cosine[k];
  }
  std::fill_n(x, size, 0.0);
  for (std::size_t k = basis.size(); k-- > 0;) {
    const double weight = target[k] / columns[k][k];
    for (std::size_t i = 0; i < k; ++i) target[i] -= weight * columns[k][i];
    add(weight, basis[k].data(), x);
  }
  return true;
}

}  // namespace hsd::unseen
