"""The core with a check on every operation."""

import ast
from types import ModuleType

from hil.lowering.bundle import bundle, expression, is_marked, statements


class Watched(ast.NodeTransformer):
    """The core as a board has it, with the result of every operation checked."""

    def __init__(self):
        self.sites, self.unvisited = [], set()
        module = bundle("bms_core")
        for function in module.body:
            if is_marked(function, "hot") or is_marked(function, "inline"):
                self._name = function.name
                self.visit(function)
        self.core = ModuleType("core")
        self.core.within = self._within
        exec(ast.unparse(module), vars(self.core))

    def _within(self, value, site, low=-(2**30), high=2**30 - 1):
        self.unvisited.discard(site)
        assert low <= value <= high, f"{self.sites[site]} is {value}"
        return value

    def _checked(self, node, text, bounds=""):
        self.unvisited.add(len(self.sites))
        self.sites.append(f"{self._name}: {text}")
        return expression(f"within({ast.unparse(node)}, {len(self.sites) - 1}, {bounds})")

    def visit_AugAssign(self, node):
        value = ast.unparse(ast.BinOp(node.target, node.op, node.value))
        return self.visit(statements(f"{ast.unparse(node.target)} = {value}")[0])

    def visit_UnaryOp(self, node):
        text = ast.unparse(node)
        return self._checked(self.generic_visit(node), text)

    def visit_BinOp(self, node):
        text = ast.unparse(node)
        self.generic_visit(node)
        if isinstance(node.op, ast.LShift | ast.RShift):  # processors differ beyond this
            node.right = self._checked(node.right, f"the shift in {text}", "0, 31")
        return self._checked(node, text)
