// What every binding needs: array types, shape checks, and running without the GIL.
// Bind functions only, no classes: the modules of several instruction sets can be loaded in one process.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <cstdint>
#include <initializer_list>
#include <string>
#include <vector>

#include "gil.hpp"
#include "hsd/check.hpp"

namespace py = pybind11;

namespace hsd::bindings {

// As an argument, it is copied only if it has another type or is not C-contiguous.
template <class T>
using Array = py::array_t<T, py::array::c_style | py::array::forcecast>;

inline constexpr Index kAny = -1;

template <class Sizes>
std::string shape_text(const Sizes& sizes) {
  std::string text;
  for (const Index size : sizes) text += (text.empty() ? "" : ", ") + (size == kAny ? "any" : std::to_string(size));
  return "(" + text + ")";
}

inline std::vector<Index> shape_of(const py::array& array) { return {array.shape(), array.shape() + array.ndim()}; }

// require_shape(index, {kAny, periods}, "index")
inline void require_shape(const py::array& array, std::initializer_list<Index> shape, const char* name) {
  bool matches = array.ndim() == static_cast<Index>(shape.size());
  Index axis = 0;
  for (const Index size : shape) {
    matches = matches && (size == kAny || array.shape(axis) == size);
    ++axis;
  }
  if (!matches) refuse(name, " must have shape ", shape_text(shape), ", not ", shape_text(shape_of(array)), ".");
}

}  // namespace hsd::bindings
