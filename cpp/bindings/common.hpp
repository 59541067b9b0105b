// What every binding needs: array types, shape checks, and running without the GIL.
// The modules of several instruction sets can be loaded in one process, so every class must be py::module_local().
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <cstdint>
#include <initializer_list>
#include <optional>
#include <string>
#include <vector>

#include "gil.hpp"
#include "hsd/check.hpp"

namespace py = pybind11;

namespace hsd::bindings {

// A NumPy array. As an argument, it is copied only if it has another type or is not C-contiguous.
template <class T>
using Array = py::array_t<T, py::array::c_style | py::array::forcecast>;

// A NumPy array, or None.
template <class T>
using OptionalArray = std::optional<Array<T>>;

// In a required shape, an axis that may have any length.
inline constexpr Index kAny = -1;

// A shape as a message prints it, such as "(any, 3)".
template <class Sizes>
std::string shape_text(const Sizes& sizes) {
  std::string text;
  for (const Index size : sizes) {
    if (!text.empty()) text += ", ";
    text += size == kAny ? "any" : std::to_string(size);
  }
  return "(" + text + ")";
}

inline std::vector<Index> shape_of(const py::array& array) { return {array.shape(), array.shape() + array.ndim()}; }

inline bool has_shape(const py::array& array, std::initializer_list<Index> shape) {
  if (array.ndim() != static_cast<Index>(shape.size())) return false;
  Index axis = 0;
  for (const Index size : shape) {
    if (size != kAny && array.shape(axis) != size) return false;
    ++axis;
  }
  return true;
}

// Refuses an array of another shape, by its name: require_shape(index, {kAny, periods}, "index").
inline void require_shape(const py::array& array, std::initializer_list<Index> shape, const char* name) {
  if (has_shape(array, shape)) return;
  refuse(name, " must have shape ", shape_text(shape), ", not ", shape_text(shape_of(array)), ".");
}

// Where the kernel writes an optional result. Null, for None, tells it that the result is not wanted.
inline double* data_or_null(OptionalArray<double>& result) { return result ? result->mutable_data() : nullptr; }

// A new array of this shape, filled by work(data, parallel) without the GIL.
template <class Work>
Array<double> filled(const std::vector<Index>& shape, int threads, const Work& work) {
  Array<double> result(shape);
  double* data = result.mutable_data();
  without_gil(threads, [&](const Parallel& parallel) { work(data, parallel); });
  return result;
}

}  // namespace hsd::bindings
