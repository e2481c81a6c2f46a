model_status model_solve(model_instance *it, const double *parameters, double *outputs, double *errors,
                         double *field_error) {
  if (!accepts(it, 0, MODEL_PARAMETERS, parameters)) return MODEL_OUT_OF_RANGE;
  results found = results_in(it->row, MODEL_OUTPUTS);
  double left;
  int status = solve_steady(&it->solver, parameters, it->coordinates, &left, found);
  return hand_over(it, status, found, MODEL_OUTPUTS, outputs, errors, field_error);
}
