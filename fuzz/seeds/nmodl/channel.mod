TITLE A channel with faults
NEURON { SUFFIX k USEION k READ ek WRITE ik RANGE g }
UNITS { (mA) = (milliamp) (mS) = (millisiemens) F = (faraday) (coulomb) }
PARAMETER { g = 36 (mS/cm2) <0, 1e9> celsius }
ASSIGNED { v (mV) ek (mV) ik (mA/cm2) tau (ms) ninf }
STATE { n FROM 0 TO 1 }
BREAKPOINT { SOLVE states METHOD cnexp ik = g*n^4*(v - ek) }
DERIVATIVE states { rates(v) n' = (ninf - n)/tau }
PROCEDURE rates(v) {
    LOCAL q
    TABLE ninf DEPEND celsius FROM -100 TO 100 WITH 200
    q = 3^((celsius - 6.3)/10)
    if (v > 0) { ninf = 1 } else { ninf = q/(1 + exp(-v/18)) }
}
