//! Mixing quantities with plain numbers, stores, and the ways in and out.

use ndarray::{Array1, Axis, array, s};
use saltate_units::Quantity;
use saltate_units::units::{mV, second, volt};

use crate::*;

#[test]
fn plain_numbers_are_dimensionless_and_shapes_broadcast() {
    refused(second.try_add(1.0), "second", "1");
    refused(second.try_add([1.0]), "second", "1");
    refused(Quantity::from(array![1.0]).try_sub(second), "1", "second");
    check(second / second + 1.0, 2.0, "1");
    check(array![[1.0], [2.0]] * volt + [10.0, 20.0] * volt, array![[11.0, 21.0], [12.0, 22.0]], "volt");
    fails(([1.0, 2.0] * volt).try_add([1.0, 2.0, 3.0] * volt), ErrorKind::Shape);
}

#[test]
fn a_plain_zero_fits_any_unit() -> Outcome {
    check(0.0 + 2.0 * volt, 2.0, "volt");
    check(2.0 * volt - [0.0, -0.0], [2.0, 2.0], "volt");
    check([volt, volt].iter().sum::<Quantity>(), 2.0, "volt");
    assert!(0.0 == 0.0 * mV && mV > 0.0 && 0.0 > -mV);
    let mut total = Quantity::from(Array1::zeros(2));
    total += [1.0, 2.0] * volt;
    total.set(0, 0.0)?;
    check(total, [0.0, 2.0], "volt");
    refused(volt.try_add(0.0 * second), "volt", "second");
    refused(volt.try_add([0.0, 1.0]), "volt", "1");
    Ok(())
}

#[test]
fn a_plain_infinity_fits_comparisons_and_bounds_only() -> Outcome {
    let mut v = [1.0, 3.0] * volt;
    assert_eq!(v.less(INF)?, array![true, true]);
    assert!(-INF < volt && volt != INF);
    check(v.clip(-INF, 2.0 * volt)?, [1.0, 2.0], "volt");
    refused(Quantity::from(INF).clip(volt, volt), "1", "volt");
    refused(v.less([INF]), "volt", "1");
    refused(v.less(INF * second), "volt", "second");
    refused(v.less(NAN), "volt", "1");
    refused(v.clip(NAN, volt), "volt", "1");
    refused(v.try_add(INF), "volt", "1");
    refused(v.try_sub(INF), "volt", "1");
    refused(v.set(0, INF), "volt", "1");
    refused(v.assign(INF), "volt", "1");
    Ok(())
}

#[test]
fn equality_across_dimensions_is_an_error() -> Outcome {
    refused(volt.try_eq(second), "volt", "second");
    refused(volt.equal(second), "volt", "second");
    refused(volt.not_equal(1.0), "volt", "1");
    assert!(([1.0, 2.0] * volt).try_eq([1.0, 2.0] * volt)?);
    assert!([1.0, 2.0] * volt != [1.0, 3.0] * volt && [1.0] * volt != volt);
    Ok(())
}

#[test]
fn operators_panic_with_the_error_of_their_method() {
    let operations: [fn(); 5] = [
        || _ = volt + second,
        || _ = volt == second,
        || _ = volt != second,
        || _ = volt < second,
        || *Box::new(volt) -= second,
    ];
    for operation in operations {
        let message = *std::panic::catch_unwind(operation).unwrap_err().downcast::<String>().unwrap();
        assert!(message.ends_with("needs the same unit, but got volt and second"), "{message}");
    }
}

#[test]
fn stores_need_the_same_dimension_and_change_nothing_if_refused() -> Outcome {
    let mut v = [1.0, 2.0, 3.0] * volt;
    refused(v.set(0, second), "volt", "second");
    refused(v.assign(second), "volt", "second");
    refused(v.put([0], second), "volt", "second");
    refused(v.assign_where(&array![true], second), "volt", "second");
    refused(v.try_add_assign(1.0), "volt", "1");
    refused(v.try_sub_assign(second), "volt", "second");
    fails(v.try_mul_assign([1.0, 2.0] * second), ErrorKind::Shape);
    fails(v.put([0, 3], volt), ErrorKind::Index);
    fails(v.set(3, volt), ErrorKind::Index);
    check(&v, [1.0, 2.0, 3.0], "volt");
    v += volt;
    v -= [0.0, 1.0, 2.0] * volt;
    v *= 3.0 * volt;
    v /= 2.0 * second;
    check(&v, [3.0, 3.0, 3.0], "volt**2/second");
    Ok(())
}

#[test]
fn a_view_never_changes_its_dimension() -> Outcome {
    let mut v = [1.0, 2.0, 3.0] * volt;
    let mut part = v.slice_mut(s![1..])?;
    refused(part.try_mul_assign(second), "volt", "second");
    refused(part.try_div_assign(second), "volt", "second");
    part *= 2.0;
    check(&v, [1.0, 4.0, 6.0], "volt");
    let mut plain = Quantity::from(array![0.0, 1.0]);
    refused(plain.slice_mut(s![..1])?.try_add_assign(volt), "1", "volt");
    Ok(())
}

#[test]
fn parts_keep_the_unit_and_lists_need_one() -> Outcome {
    let v = array![[1.0, 2.0], [3.0, 4.0]] * volt;
    check(v.get([1, 0])?, 3.0, "volt");
    check(v.slice(s![-1, ..;-1])?, [4.0, 3.0], "volt");
    check(v.filter(&v.greater(2.0 * volt)?)?, [3.0, 4.0], "volt");
    check(v.iter().nth(1).unwrap(), 2.0, "volt");
    check(Quantity::try_from_iter([0.0.into(), volt, mV])?, [0.0, 1.0, 1e-3], "volt");
    refused(Quantity::try_from_iter([volt, second]), "volt", "second");
    refused(Quantity::stack(Axis(0), &[volt, second]), "volt", "second");
    fails(v.get([2, 0]), ErrorKind::Index);
    fails(v.filter(&array![[true]]), ErrorKind::Shape);
    Ok(())
}

#[test]
#[allow(clippy::op_ref, reason = "references are what is tested")]
fn operators_take_every_kind_of_operand() {
    let (plain, v) = (array![2.0, 4.0], [1.0, 2.0] * volt);
    let products = [
        &plain * &v,
        plain.clone() * v.clone(),
        plain.view() * v.view(),
        &*plain * &v,
        &v * &plain,
        &v * &*plain,
        v.clone() * plain.clone(),
        vec![2.0, 4.0] * &v,
        &[2.0, 4.0][..] * &v,
        &v * vec![2.0, 4.0],
        &v * &[2.0, 4.0][..],
    ];
    products.iter().for_each(|product| check(product, [2.0, 8.0], "volt"));
    check(&2.0 / &v, [2.0, 1.0], "1/volt");
    check(volt - &v, [0.0, -1.0], "volt");
    check([1.0] * volt - v, [0.0, -1.0], "volt");
}

#[test]
fn arrays_go_in_and_out_without_a_copy() {
    let values = array![1.0, 2.0];
    let address = values.as_ptr();
    let mut v = (values * mV + 0.0) * 1e3;
    v.si_mut()[0] = 5.0;
    assert_eq!(v.view().si().as_ptr(), address);
    assert_eq!(v.flatten().si().as_ptr(), address);
    let values = Quantity::from_si(v.into_si(), Dimension::AMP).into_dyn().into_si();
    assert_eq!((values.as_ptr(), values[0]), (address, 5.0));
}

#[test]
fn code_can_be_generic_over_operands() {
    fn spread(values: impl AsQuantity) -> Result<Quantity, QuantityError> {
        let values = values.as_quantity();
        (&values - values.mean()).abs().max()
    }
    check(spread([1.0, 2.0, 6.0] * volt).unwrap(), 3.0, "volt");
    check(spread(4.0).unwrap(), 0.0, "1");
}
