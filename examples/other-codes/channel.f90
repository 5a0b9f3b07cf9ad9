! A vertex-centred solver for channel.toml: central differences and Heun's method.
!
!   fdsolver mms channel.toml --language fortran > mms.f90
!   gfortran -O2 mms.f90 channel.f90 -o channel
!   fdsolver verify channel.toml --order 2 --command "./channel {nx} {out}"
!
! Add the word upwind after {out} to see how a first-order scheme is told from a second-order one.
program channel
    implicit none
    double precision, parameter :: length = 2, end_time = 0.5d0, decay = 0.3d0
    double precision, external :: mms_exact, mms_source
    double precision, allocatable :: x(:), c(:), trial(:)
    double precision :: dx, dt, t
    character(len=4096) :: cells, out, scheme
    integer :: n, steps, i, unit

    call get_command_argument(1, cells)
    call get_command_argument(2, out)
    call get_command_argument(3, scheme)
    read (cells, *) n

    dx = length/n
    steps = ceiling(end_time/min(dx**2, dx/4))
    dt = end_time/steps
    x = [(i*dx, i=0, n)]
    c = [(mms_exact(x(i), 0d0, 0d0, 0d0), i=1, n + 1)]

    do i = 1, steps
        t = (i - 1)*dt
        trial = with_ends(c + dt*tendency(c, t), t + dt)
        c = with_ends((c + trial + dt*tendency(trial, t + dt))/2, t + dt)
    end do

    open (newunit=unit, file=trim(out), status='replace')
    write (unit, '(a)') 'x,c'
    write (unit, '(es24.16e3, ",", es24.16e3)') (x(i), c(i), i=1, n + 1)
    close (unit)

contains

    function tendency(c, t)
        double precision, intent(in) :: c(:), t
        double precision :: tendency(n + 1), face(n), carried(n), flux(n)
        integer :: j

        face = x(:n) + dx/2
        carried = merge(c(:n), (c(:n) + c(2:))/2, scheme == 'upwind')
        flux = (1 + face/2)*carried - (0.1d0 + 0.05d0*face)*(c(2:) - c(:n))/dx
        tendency = 0
        do j = 2, n
            tendency(j) = (flux(j - 1) - flux(j))/dx - decay*c(j) + mms_source(x(j), 0d0, 0d0, t)
        end do
    end function tendency

    function with_ends(c, t)
        double precision, intent(in) :: c(:), t
        double precision :: with_ends(n + 1)

        with_ends = [mms_exact(0d0, 0d0, 0d0, t), c(2:n), mms_exact(length, 0d0, 0d0, t)]
    end function with_ends

end program channel
