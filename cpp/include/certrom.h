/* Evaluates saved certrom models from C99, C++, or any language that calls C.
 *
 * Load a model, make a workspace, and evaluate. From then on nothing is allocated and no thread is
 * started, unless certrom_workspace_set_threads asks for it. No function throws or prints, and
 * each leaves the caller's floating-point traps, flags and rounding mode as it found them.
 *
 * A model has d parameters and l outputs. Arrays are contiguous, with the last index running
 * fastest. In the values and Jacobians of a complex model, each entry is two doubles: the real
 * part, then the imaginary part. Text is UTF-8.
 *
 * A model with several loads has an output for each pair of an output and a load, named
 * "OUTPUT.INPUT", with the load running fastest. l counts those pairs.
 *
 * A transient model has m inputs, which are its loads' strengths, and l outputs that add them up.
 * It takes a run in place of a workspace.
 *
 * Later releases add functions, and change none of these.
 */
#ifndef CERTROM_H
#define CERTROM_H

#include <stddef.h>
#include <stdint.h>

#if !defined(_WIN32)
#define CERTROM_API __attribute__((visibility("default")))
#elif defined(CERTROM_BUILDING)
#define CERTROM_API __declspec(dllexport)
#else
#define CERTROM_API
#endif

#ifdef __cplusplus
extern "C" {
#endif

/* Immutable: any number of threads may share one. */
typedef struct certrom_model certrom_model;

/* The memory for evaluating one model. One thread may use it at a time. */
typedef struct certrom_workspace certrom_workspace;

/* One history of a transient model. One thread may use it at a time. */
typedef struct certrom_run certrom_run;

/* What a function that can fail returns. */
typedef int certrom_code;
enum {
  CERTROM_OK = 0,
  CERTROM_INVALID_ARGUMENT = 1, /* such as a null pointer, or a parameter that is not finite */
  CERTROM_CANNOT_READ = 2,      /* the file is missing, or the system refuses it */
  CERTROM_BAD_FORMAT = 3,       /* it is damaged, holds no model, or needs a newer release */
  CERTROM_OUT_OF_MEMORY = 4,
  CERTROM_INTERNAL_ERROR = 5
};

/* Receives the cause of a failure, and is left alone otherwise. It may always be null. */
typedef struct certrom_error {
  char message[512]; /* ends with a null character */
} certrom_error;

/* The flags in the status of a point; 0 means that all is well. None of them fails a call. */
enum {
  CERTROM_OUTSIDE = 1,     /* outside the ranges; still certified unless the next flag is set */
  CERTROM_UNCERTIFIED = 2, /* the bounds are infinite, or the model gives no certificate */
  CERTROM_FAILED = 4       /* the reduced system has no finite solution: the values are NaN */
};

/* The release, such as "0.1.0". */
CERTROM_API const char* certrom_version(void);

/* Loading. On failure *model is null. The bytes need no alignment, and may be freed at once. */

CERTROM_API certrom_code certrom_load(const char* path, certrom_model** model,
                                      certrom_error* error);
CERTROM_API certrom_code certrom_load_memory(const void* bytes, size_t size, certrom_model** model,
                                             certrom_error* error);
/* Does nothing with null. The model's workspaces and runs stay usable. */
CERTROM_API void certrom_model_free(certrom_model* model);

/* What a model is. Its strings last until it is freed. A null model, or an index past the end,
 * gives 0, a null string or NaN. */

CERTROM_API size_t certrom_parameter_count(const certrom_model* model);
CERTROM_API const char* certrom_parameter_name(const certrom_model* model, size_t index);
CERTROM_API double certrom_parameter_low(const certrom_model* model, size_t index);
CERTROM_API double certrom_parameter_high(const certrom_model* model, size_t index);
CERTROM_API size_t certrom_output_count(const certrom_model* model);
CERTROM_API const char* certrom_output_name(const certrom_model* model, size_t index);
/* The loads; 0 if a steady model has one load and no name for it. */
CERTROM_API size_t certrom_input_count(const certrom_model* model);
CERTROM_API const char* certrom_input_name(const certrom_model* model, size_t index);
CERTROM_API int certrom_is_transient(const certrom_model* model);
/* How long a transient model's inputs must have been held for its bounds; NaN if it is steady. */
CERTROM_API double certrom_min_step(const certrom_model* model);
CERTROM_API int certrom_is_complex(const certrom_model* model);
/* 0 for a transient model, or one whose test space comes from an interpolated inverse. */
CERTROM_API int certrom_is_differentiable(const certrom_model* model);
/* "certified", "conditional", "probabilistic", "sampled" or "estimate". */
CERTROM_API const char* certrom_guarantee(const certrom_model* model);
/* Which bound the model gives, why, and on what conditions. */
CERTROM_API const char* certrom_explanation(const certrom_model* model);
/* The kernels in use: the fastest here, or those that CERTROM_ISA named when it was loaded. */
CERTROM_API const char* certrom_isa(const certrom_model* model);

/* On failure, as for a transient model, *workspace is null. Its size does not depend on the number
 * of points. */
CERTROM_API certrom_code certrom_workspace_create(const certrom_model* model,
                                                  certrom_workspace** workspace,
                                                  certrom_error* error);
/* Does nothing with null. */
CERTROM_API void certrom_workspace_free(certrom_workspace* workspace);
/* The most threads that a call may use: 1 at first, and 0 for one on each core. Only a large batch
 * starts any; they allocate their own memory and end with the call. No result depends on this. */
CERTROM_API void certrom_workspace_set_threads(certrom_workspace* workspace, size_t threads);

/* Evaluates `count` points. A null result is not wanted; without both kinds of bound, the work of
 * the certificate is spared, and the status does not tell whether it would have succeeded. A
 * parameter that is NaN or infinite fails the call before anything is written.
 *
 *   points       count x d
 *   values       count x l
 *   bounds       count x l, with |exact - value| <= bound unless CERTROM_UNCERTIFIED is set
 *   norm_bounds  count, on the error of all the outputs together, in the output product; with
 *                several loads, the root of the sum of the squares of their bounds
 *   status       count
 */
CERTROM_API certrom_code certrom_evaluate(certrom_workspace* workspace, const double* points,
                                          size_t count, double* values, double* bounds,
                                          double* norm_bounds, uint8_t* status,
                                          certrom_error* error);

/* Like certrom_evaluate without bounds, but also differentiates the values.
 *
 *   jacobians    count x l x d; NaN where the derivative does not exist
 */
CERTROM_API certrom_code certrom_jacobian(certrom_workspace* workspace, const double* points,
                                          size_t count, double* values, double* jacobians,
                                          uint8_t* status, certrom_error* error);

/* Runs. No function but the first allocates, and one that fails leaves the run as it was. */

/* On failure, as for a steady model, *run is null. */
CERTROM_API certrom_code certrom_run_create(const certrom_model* model, certrom_run** run,
                                            certrom_error* error);
/* Does nothing with null. */
CERTROM_API void certrom_run_free(certrom_run* run);

/* Begins at a point (d), from the steady state of some inputs (m), or from zero if they are null.
 * A new point takes as long as thousands of steps. */
CERTROM_API certrom_code certrom_run_start(certrom_run* run, const double* point,
                                           const double* steady, certrom_error* error);

/* Holds the inputs (m) for a time dt > 0, and gives the results at its end. Each may be null.
 *
 *   values, bounds  l, with |exact - value| <= bound
 *   status          one entry. While the inputs or the parameters have been constant for less than
 *                   certrom_min_step, CERTROM_UNCERTIFIED is set and the bounds are infinite.
 */
CERTROM_API certrom_code certrom_run_step(certrom_run* run, const double* inputs, double dt,
                                          double* values, double* bounds, uint8_t* status,
                                          certrom_error* error);

/* The results of the latest step again, or those at the start. */
CERTROM_API certrom_code certrom_run_read(const certrom_run* run, double* values, double* bounds,
                                          uint8_t* status, certrom_error* error);

/* Keeps the state, and takes the next steps at another point (d). Their bounds are looser, until
 * the change has died away. */
CERTROM_API certrom_code certrom_run_set_parameters(certrom_run* run, const double* point,
                                                    certrom_error* error);

/* A state, with its point, as bytes that need no alignment. Their number depends on the model
 * alone. Any run of that model restores them, with the same build and the same kernels. */
CERTROM_API size_t certrom_run_state_size(const certrom_run* run);
CERTROM_API certrom_code certrom_run_save(const certrom_run* run, void* bytes, size_t size,
                                          certrom_error* error);
CERTROM_API certrom_code certrom_run_restore(certrom_run* run, const void* bytes, size_t size,
                                             certrom_error* error);

#ifdef __cplusplus
}
#endif

#endif
