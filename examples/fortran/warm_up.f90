! Runs a transient model with all its inputs at 1, from the low ends of its ranges to the high ones.
! Each line of the output holds a step's values and their bounds. The last step is taken twice.
!
!   gfortran certrom.f90 warm_up.f90 $(certrom config --libs) -o warm_up
!   ./warm_up model.certrom
program warm_up
  use certrom
  implicit none

  character(4096) :: path
  type(c_ptr) :: model, run
  type(certrom_error) :: error
  integer(c_size_t) :: d, i
  real(c_double), allocatable :: inputs(:), values(:), bounds(:)
  integer(c_int8_t), allocatable :: state(:)

  call get_command_argument(1, path)
  call check(certrom_load(trim(path)//c_null_char, model, error))
  call check(certrom_run_create(model, run, error))
  d = certrom_parameter_count(model)
  allocate (inputs(certrom_input_count(model)), source=1.0_c_double)
  allocate (values(certrom_output_count(model)), bounds(certrom_output_count(model)))
  allocate (state(certrom_run_state_size(run)))

  call check(certrom_run_start(run, [(certrom_parameter_low(model, i), i=0, d - 1)], error=error))
  call step()
  call check(certrom_run_set_parameters(run, [(certrom_parameter_high(model, i), i=0, d - 1)], &
                                        error))
  call check(certrom_run_save(run, state, size(state, kind=c_size_t), error))
  call step()
  call check(certrom_run_restore(run, state, size(state, kind=c_size_t), error))
  call step()

  call certrom_run_free(run)
  call certrom_model_free(model)

contains

  subroutine step()
    call check(certrom_run_step(run, inputs, 10*certrom_min_step(model), error=error))
    call check(certrom_run_read(run, values, bounds, error=error))
    print "(*(es25.16e3))", values, bounds
  end subroutine

  subroutine check(code)
    integer(c_int), intent(in) :: code
    if (code /= certrom_ok) error stop certrom_message(error)
  end subroutine

end program
