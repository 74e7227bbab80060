/* A time loop that calls a reduced model at every step.
 *
 * A controller moves the model's last parameter until its first output reaches a target, while the
 * first parameter drifts. The model must be real, with at least two parameters.
 *
 *   cc time_loop.c $(certrom config --cflags --libs) -o time_loop
 *   ./time_loop model.certrom TARGET
 */
#include <certrom.h>
#include <stdio.h>
#include <stdlib.h>

enum { STEPS = 40 };

static double clamp(double x, double low, double high) {
  return x < low ? low : x > high ? high : x;
}

static certrom_code simulate(const certrom_model* model, certrom_workspace* workspace,
                             double target, double* memory, certrom_error* error) {
  const size_t d = certrom_parameter_count(model), l = certrom_output_count(model), last = d - 1;
  double *point = memory, *values = point + d, *bounds = values + l, *jacobian = bounds + l;
  for (size_t i = 0; i < d; ++i) {
    point[i] = (certrom_parameter_low(model, i) + certrom_parameter_high(model, i)) / 2;
  }
  const double settled = (certrom_parameter_low(model, 0) + point[0]) / 2;

  printf("%s %s %s bound status\n", certrom_parameter_name(model, 0),
         certrom_parameter_name(model, last), certrom_output_name(model, 0));
  for (int step = 0; step < STEPS; ++step) {
    uint8_t status;
    certrom_code code = certrom_evaluate(workspace, point, 1, values, bounds, NULL, &status, error);
    if (code == CERTROM_OK)
      code = certrom_jacobian(workspace, point, 1, NULL, jacobian, NULL, error);
    if (code != CERTROM_OK) return code;
    printf("%.17g %.17g %.17g %.17g %d\n", point[0], point[last], values[0], bounds[0], status);

    const double newton = (target - values[0]) / jacobian[last];
    point[last] = clamp(point[last] + newton / 2, certrom_parameter_low(model, last),
                        certrom_parameter_high(model, last));
    point[0] += (settled - point[0]) / 3;
  }
  return CERTROM_OK;
}

int main(int count, char** arguments) {
  if (count != 3) {
    fprintf(stderr, "usage: time_loop MODEL TARGET\n");
    return 2;
  }
  certrom_error error = {"the model must be real, have two parameters, and fit in memory."};
  certrom_model* model = NULL;
  certrom_workspace* workspace = NULL;
  certrom_code code = certrom_load(arguments[1], &model, &error);
  if (code == CERTROM_OK) code = certrom_workspace_create(model, &workspace, &error);

  const size_t d = certrom_parameter_count(model), l = certrom_output_count(model);
  double* memory = malloc((d + 2 * l + l * d) * sizeof(double));
  const int done = code == CERTROM_OK && memory && d >= 2 && !certrom_is_complex(model) &&
                   simulate(model, workspace, atof(arguments[2]), memory, &error) == CERTROM_OK;
  if (!done) fprintf(stderr, "%s\n", error.message);

  free(memory);
  certrom_workspace_free(workspace);
  certrom_model_free(model);
  return done ? 0 : 1;
}
