// The module that Python asks before it loads a kernel. One function does not repay pybind11's compile time.
#include "hsd/cpu.hpp"

#include <Python.h>

// Whether this CPU has the instruction set of that name, as a Python bool.
static PyObject* runs(PyObject*, PyObject* isa) {
  const char* name = PyUnicode_AsUTF8(isa);
  if (name == nullptr) return nullptr;
  return PyBool_FromLong(hsd::cpu_runs(name));
}

PyMODINIT_FUNC PyInit__cpu() {
  static PyMethodDef methods[] = {{"runs", runs, METH_O, "Whether the CPU has this instruction set."}, {}};
  static PyModuleDef module = {PyModuleDef_HEAD_INIT, "_cpu", nullptr, 0, methods, nullptr, nullptr, nullptr, nullptr};
  return PyModuleDef_Init(&module);
}
