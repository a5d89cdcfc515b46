//! The units in which NEURON takes and gives numbers.

use saltate_units::Dimension;

/// One of NEURON's default units.
///
/// A number from NEURON times [`scale`](Self::scale) is a value in SI units, with this [`dimension`](Self::dimension).
///
/// ```
/// # use saltate_nmodl::NeuronUnit;
/// let unit = NeuronUnit::CurrentDensity;
/// assert_eq!((unit.symbol(), 0.5 * unit.scale()), ("mA/cm2", 5.0));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum NeuronUnit {
    /// ms
    Time,
    /// mV
    Voltage,
    /// mA/cm², in a mechanism that is spread over the membrane.
    CurrentDensity,
    /// nA, in a point process.
    Current,
    /// mM, with the dimension of moles in a volume.
    Concentration,
    /// µF/cm²
    SpecificCapacitance,
    /// µm
    Length,
    /// S/cm², in a mechanism that is spread over the membrane.
    ConductanceDensity,
    /// µS, in a point process.
    Conductance,
    /// Ω·cm, of the cytoplasm.
    Resistivity,
    /// MΩ
    Resistance,
}

impl NeuronUnit {
    /// The unit as an NMODL file writes it.
    pub fn symbol(self) -> &'static str {
        self.definition().0
    }

    /// The size of the unit in SI units.
    pub fn scale(self) -> f64 {
        self.definition().1
    }

    /// What the unit measures.
    pub fn dimension(self) -> Dimension {
        self.definition().2
    }

    fn definition(self) -> (&'static str, f64, Dimension) {
        match self {
            Self::Time => ("ms", 1e-3, Dimension::SECOND),
            Self::Voltage => ("mV", 1e-3, Dimension::VOLT),
            Self::CurrentDensity => ("mA/cm2", 10.0, Dimension::from_integers([-2, 0, 0, 1, 0, 0, 0])),
            Self::Current => ("nA", 1e-9, Dimension::AMP),
            Self::Concentration => ("mM", 1.0, Dimension::MMOLAR),
            Self::SpecificCapacitance => ("uF/cm2", 1e-2, Dimension::from_integers([-4, -1, 4, 2, 0, 0, 0])),
            Self::Length => ("um", 1e-6, Dimension::METRE),
            Self::ConductanceDensity => ("S/cm2", 1e4, Dimension::from_integers([-4, -1, 3, 2, 0, 0, 0])),
            Self::Conductance => ("uS", 1e-6, Dimension::SIEMENS),
            Self::Resistivity => ("ohm-cm", 1e-2, Dimension::from_integers([3, 1, -3, -2, 0, 0, 0])),
            Self::Resistance => ("megohm", 1e6, Dimension::OHM),
        }
    }
}
