"""The language of a written chain's expressions, and its compiler.

`language.py` parses an expression and gives its value in one state. `codegen.py` turns it into LLVM
instructions, and `native.py` into machine code that a kernel can call. `linear.py` recognises the
expressions that are linear in the state.
"""
