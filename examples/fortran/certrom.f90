! The Fortran 2018 interface of certrom.h. Arrays have their axes in the opposite order:
! points(d, count), values(l, count), jacobians(d, l, count). Indices of parameters start at 0.
! For a complex model, values and Jacobians have a first axis of 2. In a steady model with m loads,
! l counts the pairs of an output and a load, so values may be declared as (m, l / m, count).
module certrom
  use, intrinsic :: iso_c_binding
  implicit none

  integer(c_int), parameter :: certrom_ok = 0
  integer(c_int8_t), parameter :: certrom_outside = 1, certrom_uncertified = 2, certrom_failed = 4

  type, bind(c) :: certrom_error
    character(kind=c_char) :: message(512) = c_null_char
  end type

  interface
    integer(c_int) function certrom_load(path, model, error) bind(c)
      import
      character(kind=c_char), intent(in) :: path(*)  ! ends with c_null_char
      type(c_ptr), intent(out) :: model
      type(certrom_error), intent(inout), optional :: error
    end function

    subroutine certrom_model_free(model) bind(c)
      import
      type(c_ptr), value :: model
    end subroutine

    integer(c_size_t) function certrom_parameter_count(model) bind(c)
      import
      type(c_ptr), value :: model
    end function

    integer(c_size_t) function certrom_output_count(model) bind(c)
      import
      type(c_ptr), value :: model
    end function

    integer(c_size_t) function certrom_input_count(model) bind(c)
      import
      type(c_ptr), value :: model
    end function

    integer(c_int) function certrom_is_complex(model) bind(c)
      import
      type(c_ptr), value :: model
    end function

    real(c_double) function certrom_parameter_low(model, index) bind(c)
      import
      type(c_ptr), value :: model
      integer(c_size_t), value :: index
    end function

    real(c_double) function certrom_parameter_high(model, index) bind(c)
      import
      type(c_ptr), value :: model
      integer(c_size_t), value :: index
    end function

    integer(c_int) function certrom_workspace_create(model, workspace, error) bind(c)
      import
      type(c_ptr), value :: model
      type(c_ptr), intent(out) :: workspace
      type(certrom_error), intent(inout), optional :: error
    end function

    subroutine certrom_workspace_free(workspace) bind(c)
      import
      type(c_ptr), value :: workspace
    end subroutine

    integer(c_int) function certrom_evaluate(workspace, points, count, values, bounds, &
                                             norm_bounds, status, error) bind(c)
      import
      type(c_ptr), value :: workspace
      real(c_double), intent(in) :: points(*)
      integer(c_size_t), value :: count
      real(c_double), intent(out), optional :: values(*), bounds(*), norm_bounds(*)
      integer(c_int8_t), intent(out), optional :: status(*)
      type(certrom_error), intent(inout), optional :: error
    end function

    integer(c_int) function certrom_jacobian(workspace, points, count, values, jacobians, &
                                             status, error) bind(c)
      import
      type(c_ptr), value :: workspace
      real(c_double), intent(in) :: points(*)
      integer(c_size_t), value :: count
      real(c_double), intent(out), optional :: values(*), jacobians(*)
      integer(c_int8_t), intent(out), optional :: status(*)
      type(certrom_error), intent(inout), optional :: error
    end function

    integer(c_int) function certrom_is_transient(model) bind(c)
      import
      type(c_ptr), value :: model
    end function

    real(c_double) function certrom_min_step(model) bind(c)
      import
      type(c_ptr), value :: model
    end function

    integer(c_int) function certrom_run_create(model, run, error) bind(c)
      import
      type(c_ptr), value :: model
      type(c_ptr), intent(out) :: run
      type(certrom_error), intent(inout), optional :: error
    end function

    subroutine certrom_run_free(run) bind(c)
      import
      type(c_ptr), value :: run
    end subroutine

    integer(c_int) function certrom_run_start(run, point, steady, error) bind(c)
      import
      type(c_ptr), value :: run
      real(c_double), intent(in) :: point(*)
      real(c_double), intent(in), optional :: steady(*)
      type(certrom_error), intent(inout), optional :: error
    end function

    integer(c_int) function certrom_run_step(run, inputs, dt, values, bounds, status, error) bind(c)
      import
      type(c_ptr), value :: run
      real(c_double), intent(in) :: inputs(*)
      real(c_double), value :: dt
      real(c_double), intent(out), optional :: values(*), bounds(*)
      integer(c_int8_t), intent(out), optional :: status
      type(certrom_error), intent(inout), optional :: error
    end function

    integer(c_int) function certrom_run_read(run, values, bounds, status, error) bind(c)
      import
      type(c_ptr), value :: run
      real(c_double), intent(out), optional :: values(*), bounds(*)
      integer(c_int8_t), intent(out), optional :: status
      type(certrom_error), intent(inout), optional :: error
    end function

    integer(c_int) function certrom_run_set_parameters(run, point, error) bind(c)
      import
      type(c_ptr), value :: run
      real(c_double), intent(in) :: point(*)
      type(certrom_error), intent(inout), optional :: error
    end function

    integer(c_size_t) function certrom_run_state_size(run) bind(c)
      import
      type(c_ptr), value :: run
    end function

    integer(c_int) function certrom_run_save(run, bytes, size, error) bind(c)
      import
      type(c_ptr), value :: run
      integer(c_int8_t), intent(out) :: bytes(*)
      integer(c_size_t), value :: size
      type(certrom_error), intent(inout), optional :: error
    end function

    integer(c_int) function certrom_run_restore(run, bytes, size, error) bind(c)
      import
      type(c_ptr), value :: run
      integer(c_int8_t), intent(in) :: bytes(*)
      integer(c_size_t), value :: size
      type(certrom_error), intent(inout), optional :: error
    end function
  end interface

contains

  function certrom_message(error) result(text)
    type(certrom_error), intent(in) :: error
    character(:), allocatable :: text
    text = transfer(error%message, repeat(" ", size(error%message)))
    text = text(:index(text, c_null_char) - 1)
  end function

end module
