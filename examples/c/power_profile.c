/* A thermostat around a transient model: its inputs are at full power unless the first output
 * could then pass a limit. The bound decides that, and a step that may pass it is taken back.
 *
 *   cc power_profile.c $(certrom config --cflags --libs) -o power_profile
 *   ./power_profile model.certrom POWER LIMIT
 */
#include <certrom.h>
#include <stdio.h>
#include <stdlib.h>

enum { STEPS = 200 };

static certrom_code control(const certrom_model* model, certrom_run* run, double power,
                            double limit, double* memory, void* state, certrom_error* error) {
  const size_t d = certrom_parameter_count(model), m = certrom_input_count(model);
  const size_t size = certrom_run_state_size(run);
  const double dt = certrom_min_step(model);
  double *point = memory, *on = point + d, *off = on + m, *values = off + m;
  double* bounds = values + certrom_output_count(model);
  for (size_t i = 0; i < d; ++i) point[i] = certrom_parameter_low(model, i);
  for (size_t k = 0; k < m; ++k) on[k] = power;

  printf("time power %s bound\n", certrom_output_name(model, 0));
  certrom_code code = certrom_run_start(run, point, NULL, error);
  for (int step = 1; step <= STEPS && !code; ++step) {
    const double* inputs = on;
    code = certrom_run_save(run, state, size, error);
    if (!code) code = certrom_run_step(run, on, dt, values, bounds, NULL, error);
    if (!code && !(values[0] + bounds[0] <= limit)) {
      code = certrom_run_restore(run, state, size, error);
      if (!code) code = certrom_run_step(run, inputs = off, dt, values, bounds, NULL, error);
    }
    if (!code) printf("%.17g %g %.17g %.17g\n", step * dt, inputs[0], values[0], bounds[0]);
  }
  return code;
}

int main(int count, char** arguments) {
  certrom_model* model = NULL;
  certrom_run* run = NULL;
  certrom_error error = {"there is not enough memory."};
  if (count != 4) {
    fprintf(stderr, "usage: %s MODEL POWER LIMIT\n", arguments[0]);
    return 2;
  }
  int failed =
      certrom_load(arguments[1], &model, &error) || certrom_run_create(model, &run, &error);
  if (!failed) {
    const size_t pairs = certrom_input_count(model) + certrom_output_count(model);
    double* memory = calloc(certrom_parameter_count(model) + 2 * pairs, sizeof(double));
    void* state = malloc(certrom_run_state_size(run));
    failed = !memory || !state ||
             control(model, run, atof(arguments[2]), atof(arguments[3]), memory, state, &error);
    free(state);
    free(memory);
  }
  if (failed) fprintf(stderr, "%s\n", error.message);
  certrom_run_free(run);
  certrom_model_free(model);
  return failed;
}
