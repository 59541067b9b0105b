# ask_python(<variable> <code>) runs the code in Python_EXECUTABLE, and sets the variable to what that prints.
# If the code fails, Python's error is shown and CMake goes on, since a package may yet be found elsewhere.
# Both sides are told to use UTF-8. On Windows each would take a code page of its own, and garble a path such as
# C:/Users/José.
function(ask_python variable code)
  execute_process(COMMAND "${Python_EXECUTABLE}" -X utf8 -c "${code}"
                  OUTPUT_VARIABLE printed OUTPUT_STRIP_TRAILING_WHITESPACE ENCODING UTF-8)
  set(${variable} "${printed}" PARENT_SCOPE)
endfunction()
