//! Variables that lie in another's array.

use saltate_diagnostics::Kind;
use saltate_ir::{ArrayDecl, ArrayId, Builder, Op};
use saltate_model::kernel::Lowered;

use crate::{Error, Result};

/// Makes the first variable of each pair use the array of the second.
///
/// It gives, for each argument, the position of the one whose array it uses.
pub(super) fn share_arrays(lowered: &mut Lowered, pairs: &[(String, String)]) -> Result<Vec<usize>> {
    let arguments = &lowered.arguments;
    let mut owners: Vec<usize> = (0..arguments.len()).collect();
    if pairs.is_empty() {
        return Ok(owners);
    }
    let names = arguments.iter().map(|argument| argument.name.as_str());
    let position = |name: &str| {
        let unknown = || Error::unknown("the kernel has no array for", name, names.clone());
        names.clone().position(|known| known == name).ok_or_else(unknown)
    };
    let is_index = |position: usize| arguments.iter().any(|argument| argument.through == Some(position));
    for (guest_name, owner_name) in pairs {
        let (guest, owner) = (position(guest_name)?, position(owner_name)?);
        let layout = |position: usize| (arguments[position].shape, arguments[position].storage);
        let why = if pairs.iter().any(|(other, _)| other == owner_name) {
            "that has no array of its own"
        } else if layout(guest) != layout(owner) {
            "they differ in their unit or their storage"
        } else if is_index(guest) || is_index(owner) {
            "an index must be alone in its array"
        } else {
            owners[guest] = owner;
            continue;
        };
        return Err(Error::new(
            Kind::Model,
            format!("`{guest_name}` cannot lie in the array of `{owner_name}`: {why}"),
        ));
    }

    let owners_array = |array: ArrayId| {
        let owner = owners[array.index()];
        let (name, storage) = (arguments[owner].name.clone(), arguments[owner].storage);
        ArrayDecl { id: ArrayId::new(owner), name, storage, steady: false }
    };
    let is_shared = |array: ArrayId| owners.iter().filter(|&&owner| owner == owners[array.index()]).count() > 1;
    lowered.kernel = Builder::rebuild(&lowered.kernel, |builder, _, op| match op {
        Op::Load(array, index) if is_shared(array) => Some(builder.load(&owners_array(array), index)),
        Op::Store { array, index, value } if is_shared(array) => {
            Some(builder.store(&owners_array(array), index, value))
        }
        _ => None,
    });
    Ok(owners)
}
