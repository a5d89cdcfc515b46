//! One function with an implementation for each target.

use saltate::function::{Cpp, Implementation};
use saltate::{Function, Kernel, Scalar, Target};

fn main() -> saltate::Result<()> {
    let for_one = Implementation::scalar(|call| Ok(call.arguments[0].to_f64().cbrt()));
    let for_arrays = Implementation::array(|mut call| {
        let volumes = call.arguments[0];
        call.result.fill_with(|at| volumes.get(at).map_or(f64::NAN, Scalar::to_f64).cbrt());
        Ok(())
    });
    let in_cpp = Implementation::cpp(Cpp::new("").symbol("std::cbrt").header("<cmath>"));
    let edge = Function::builder("edge").argument("volume", "metre**3").returns("metre").build()?;
    let edge =
        edge.implement(Target::Jit, for_one)?.implement(Target::Ndarray, for_arrays)?.implement(Target::Cpp, in_cpp)?;

    let description = Kernel::builder().function(edge).input("volume", "metre**3").expression("edge(volume)");
    for target in Target::available() {
        let edges = description.compile(target)?.call().with("volume", &[1e-18, 8e-18, 27e-18])?.evaluate()?;
        println!("{target:8}{:.1}", edges.into_quantity());
    }
    Ok(())
}
