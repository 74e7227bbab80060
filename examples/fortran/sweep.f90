! Evaluates a real model along the diagonal of its ranges, in one batch. Each line of the output
! holds a point, its values, their bounds, and the derivatives of the first value.
!
!   gfortran certrom.f90 sweep.f90 $(certrom config --libs) -o sweep
!   ./sweep model.certrom
program sweep
  use certrom
  implicit none

  integer(c_size_t), parameter :: count = 11
  character(4096) :: path
  type(c_ptr) :: model, workspace
  type(certrom_error) :: error
  integer(c_size_t) :: d, l, i, k
  real(c_double) :: low, high
  real(c_double), allocatable :: points(:, :), values(:, :), bounds(:, :), jacobians(:, :, :)
  integer(c_int8_t) :: status(count)

  call get_command_argument(1, path)
  call check(certrom_load(trim(path)//c_null_char, model, error))
  call check(certrom_workspace_create(model, workspace, error))
  if (certrom_is_complex(model) /= 0) stop "the model must be real"

  d = certrom_parameter_count(model)
  l = certrom_output_count(model)
  allocate (points(d, count), values(l, count), bounds(l, count), jacobians(d, l, count))
  do i = 1, d
    low = certrom_parameter_low(model, i - 1)
    high = certrom_parameter_high(model, i - 1)
    points(i, :) = [(low + (high - low)*real(k, c_double)/(count + 1), k=1, count)]
  end do

  call check(certrom_evaluate(workspace, points, count, values, bounds, status=status, error=error))
  call check(certrom_jacobian(workspace, points, count, jacobians=jacobians, error=error))
  if (any(iand(status, certrom_uncertified) /= 0)) print "(a)", "# some bounds are not certified"
  do k = 1, count
    print "(*(es25.16e3))", points(:, k), values(:, k), bounds(:, k), jacobians(:, 1, k)
  end do

  call certrom_workspace_free(workspace)
  call certrom_model_free(model)

contains

  subroutine check(code)
    use, intrinsic :: iso_fortran_env, only: error_unit
    integer(c_int), intent(in) :: code
    if (code == certrom_ok) return
    write (error_unit, "(a)") certrom_message(error)
    stop 1
  end subroutine

end program
