// NumPy arrays as the kernel's views of design matrices, groups of rows and vectors.
// Each function checks the array's shape. A view owns nothing, so the array must outlive it.
#pragma once

#include "common.hpp"
#include "hsd/linear.hpp"

namespace hsd::bindings {

// A design matrix, from an array of shape (columns, rows).
inline Columns columns_of(const Array<double>& columns, Index rows = kAny) {
  require_shape(columns, {kAny, rows}, "columns");
  return {columns.data(), columns.shape(0), columns.shape(1)};
}

// The same for regressors of which there may be none: an empty array that is not a matrix, or has no columns, stands
// for that. A refusal calls them `name`.
inline Columns regressors_of(const Array<double>& regressors, Index rows, const char* name) {
  if (regressors.size() == 0 && (regressors.ndim() != 2 || regressors.shape(0) == 0)) return {nullptr, 0, 0};
  require_shape(regressors, {kAny, rows}, name);
  return columns_of(regressors);
}

// Groups of consecutive rows, from each group's first row followed by the number of rows.
inline Groups groups_of(const Array<std::int64_t>& starts) {
  require(starts.ndim() == 1 && starts.size() > 0, "starts must be a vector that begins with 0.");
  return {starts.data(), starts.size() - 1};
}

// The values of a vector that must have this size. A refusal calls it `name`.
template <class T>
const T* vector_of(const Array<T>& values, Index size, const char* name) {
  require_shape(values, {size}, name);
  return values.data();
}

// The values of an optional vector that must have this size, or null for None.
template <class T>
const T* vector_of(const OptionalArray<T>& values, Index size, const char* name) {
  return values ? vector_of(*values, size, name) : nullptr;
}

}  // namespace hsd::bindings
