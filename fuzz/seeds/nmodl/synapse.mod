DEFINE N 2
NEURON { POINT_PROCESS s NONSPECIFIC_CURRENT i }
UNITS { (mM) = (milli/liter) (um) = (micron) }
ASSIGNED { i (nanoamp) w (microsiemens) v (millivolt) diam (um) a[N] (/ms) }
STATE { c (mM) b (mM) }
KINETIC scheme {
    COMPARTMENT diam*diam { c b }
    ~ c + 2b <-> b (a[0], a[1])
    ~ c << (0.001*i)
    CONSERVE c + b = 1
}
FUNCTION f(x (mM)) (mM) { FROM k = 0 TO N { f = x*(2) } }
NET_RECEIVE (weight (siemens)) { w = w + weight net_send(1, 2) }
