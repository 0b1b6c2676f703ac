"""HiGHS and SCIP as independent readers of the files that cpfc writes."""

import highspy
import pyscipopt


def highs(path, fixed=None, objective=None):
    """The optimum, or None if there is no solution. `objective` is a name and a sign to minimise."""
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("mip_rel_gap", 0)
    assert solver.readModel(str(path)) == highspy.HighsStatus.kOk
    columns = {name: index for index, name in enumerate(solver.getLp().col_names_)}
    for name, value in (fixed or {}).items():
        solver.addRow(float(value), float(value), 1, [columns[name]], [1.0])
    if objective:
        solver.changeColCost(columns[objective[0]], objective[1])
    solver.run()
    optimal = solver.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return solver.getInfo().objective_function_value if optimal else None


def scip(path, fixed=None, objective=None):
    solver = pyscipopt.Model()
    solver.hideOutput()
    solver.readProblem(str(path))
    columns = {variable.name: variable for variable in solver.getVars()}
    for name, value in (fixed or {}).items():
        solver.addCons(columns[name] == float(value))
    if objective:
        solver.setObjective(objective[1] * columns[objective[0]])
    solver.optimize()
    return solver.getObjVal() if solver.getStatus() == "optimal" else None
