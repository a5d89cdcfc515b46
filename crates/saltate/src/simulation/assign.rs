//! Setting a variable from an expression, between runs.
//!
//! The model is compiled again with the assignment as its part's `init`, so the expression may use all that `init`
//! may. Only the kernels of that `init` are made runnable, and they work on copies of the columns.

use std::collections::{BTreeMap, HashMap};

use ndarray::Ix1;
use saltate_diagnostics::Kind;
use saltate_ir::math::random;
use saltate_ir::{Array, ArrayId, Call, Cell, Elements, Kernel, Scalar, Scratch, Storage};
use saltate_plan::{Action, Clock, Column, Extent, Over, PartId, Plan, Role, Start, TypedVec};
use saltate_syntax::{Text, parse_expression};

use super::Simulation;
use crate::{Error, Expr, Result, Values};

/// Sets the seeds of assignments apart from the streams of a model's own draws.
const ASSIGNMENT_STREAM: u64 = 0x6173_7369_676e;

impl Simulation {
    /// Sets a variable to an expression, which is evaluated for each element as a statement of `init` would be.
    ///
    /// It may use the model's variables, constants and functions, `i`, `t` and `rand()`. Each call draws other random
    /// numbers, which follow from the seed.
    ///
    /// ```
    /// use saltate::units::mV;
    /// use saltate::{Group, Model, Target};
    ///
    /// let model = Model::new().group(Group::new("cells", 3).equations("v : volt"));
    /// let mut simulation = model.compile(Target::default())?.start()?;
    /// simulation.assign("cells", "v", "i*4*mV")?;
    /// assert_eq!(simulation.get("cells", "v")?.max()?, 8.0 * mV);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn assign(&mut self, part: &str, variable: &str, expression: impl Into<Expr>) -> Result<()> {
        let (id, expression) = (self.part(part)?, expression.into());
        let dimension = self.writable(id, variable)?.shape.dimension;
        let origin = format!("{part}.{variable}");
        // This keeps a second line or statement from being run along with the assignment.
        parse_expression(&expression.named(&origin))?;
        let statement = format!("{variable} = ({})", expression.as_str().trim_end());
        let one_line = format!("{variable} = {}", expression.as_str().trim());
        let statement = Text::new(origin, if one_line.contains('\n') { &statement } else { &one_line });

        let mut model = self.program.model().clone();
        model.replace_setup(part, statement);
        // Delays that `set` or the old `init` made unequal must not pass for shared in the new one.
        let live = &self.compiled.plan;
        for delay in live.pathways.values().filter_map(|pathway| Some(live.column(pathway.delay?))) {
            if delay.extent == Extent::Each {
                model.keep(&live.parts[delay.part].name, &delay.name);
            }
        }
        let (compiled, _) = model.lower(self.program.target)?;
        let plan = &compiled.plan;
        let assigned = compiled.parts[id].variables.iter().find(|known| known.name == variable).map(|it| it.column);
        let assigned = assigned.ok_or_else(|| Error::new(Kind::Model, format!("`{variable}` cannot be assigned")))?;

        let mut runs: Vec<(Kernel, Over)> = Vec::new();
        for &action in &plan.setup {
            if let Action::Run { kernel, part, over } = action
                && part == id
            {
                runs.push((plan.kernels[kernel].clone(), over));
            }
        }
        let mut columns = BTreeMap::new();
        for id in runs.iter().flat_map(|(kernel, _)| &kernel.arrays).map(|used| used.decl.id).chain([assigned]) {
            columns.entry(id).or_insert_with(|| self.copy_of(plan.column(id)));
        }
        self.run_on_copies(plan, id, runs, &mut columns).map_err(|fault| Error::fault(&fault, &compiled.functions))?;

        let ty = plan.column(assigned).storage.ty();
        let array = columns.get_mut(&assigned).map(|buffer| buffer.lend()).unwrap_or_default();
        let values = TypedVec::collect(ty, (0..array.len()).filter_map(|index| array.get(index as i64)));
        let length = Ix1(values.len());
        self.set(part, variable, Values::from_typed_vec(values, length, dimension))?;
        self.assignments += 1;
        Ok(())
    }

    fn run_on_copies(
        &self,
        plan: &Plan,
        part: PartId,
        runs: Vec<(Kernel, Over)>,
        columns: &mut BTreeMap<ArrayId, Box<dyn Buffer>>,
    ) -> Result<(), saltate_ir::Fault> {
        let (kernels, overs): (Vec<Kernel>, Vec<Over>) = runs.into_iter().unzip();
        let compiler = self.program.target.compiler().map_err(|error| saltate_ir::Fault::new(error.to_string()))?;
        let code = compiler.compile(&kernels)?;
        let mut arrays: Vec<Array<'_>> = plan.columns.iter().map(|_| Array::default()).collect();
        for (id, buffer) in columns {
            arrays[id.index()] = buffer.lend();
        }
        let seed = random(random(self.running.seed(), ASSIGNMENT_STREAM), self.assignments);
        let clock = Clock::Regular { dt: self.compiled.parts[part].dt };
        let step = clock.first_tick_from(self.time().si(), plan.time_tolerance()) as i64;
        let (selected, scratch) = (&mut Vec::new(), &mut Scratch::default());
        for (kernel, over) in overs.into_iter().enumerate() {
            let elements = Elements::Range(0..if over == Over::Once { 1 } else { self.running.size(part) });
            code.run(kernel, Call { arrays: &mut arrays, elements, step, seed, selected, scratch })?;
        }
        Ok(())
    }

    /// The values that a column of another plan of this model would have now.
    fn copy_of(&self, column: &Column) -> Box<dyn Buffer> {
        let (plan, running, part) = (&self.compiled.plan, &self.running, column.part);
        let length = match (column.extent, plan.synapses(part)) {
            (Extent::Each, _) => running.size(part),
            (Extent::Sources, Some(synapses)) => running.size(synapses.source),
            (Extent::Targets, Some(synapses)) => running.size(synapses.target),
            _ => 1,
        };
        let live = plan.columns().find(|(_, live)| {
            live.part == part && live.name == column.name && matches!(live.role, Role::Variable | Role::Internal)
        });
        let values = match (live, &column.start) {
            (Some((live, _)), _) => running.read_column(live),
            (None, Start::Fill(value)) => TypedVec::collect(value.ty(), [*value]),
            (None, Start::Given(values)) => (**values).clone(),
            (None, Start::SourceIndex) => TypedVec::Integer(running.sources(part).map(i64::from).collect()),
            (None, Start::TargetIndex) => TypedVec::Integer(running.targets(part).map(i64::from).collect()),
            (None, Start::Count) => TypedVec::Integer(vec![running.size(part) as i64]),
            (None, Start::Outgoing) => histogram(running.sources(part), length),
            (None, Start::Incoming) => histogram(running.targets(part), length),
            (None, Start::MultisynapticIndex) => repeats(running.sources(part).zip(running.targets(part))),
        };
        // A delay may be shared in one plan and not in the other.
        let values: Vec<Scalar> = values.iter().collect();
        buffer(column.storage, values.into_iter().cycle().take(length))
    }
}

fn histogram(indices: impl Iterator<Item = u32>, length: usize) -> TypedVec {
    let mut counts = vec![0; length];
    indices.for_each(|index| counts[index as usize] += 1);
    TypedVec::Integer(counts)
}

/// For each pair, how often it came before.
fn repeats(pairs: impl Iterator<Item = (u32, u32)>) -> TypedVec {
    let mut seen: HashMap<(u32, u32), i64> = HashMap::new();
    TypedVec::Integer(pairs.map(|pair| *seen.entry(pair).and_modify(|count| *count += 1).or_default()).collect())
}

/// An owned array of any storage.
trait Buffer {
    fn lend(&mut self) -> Array<'_>;
}

impl<T: Cell> Buffer for Vec<T> {
    fn lend(&mut self) -> Array<'_> {
        Array::write(self)
    }
}

fn buffer(storage: Storage, values: impl Iterator<Item = Scalar>) -> Box<dyn Buffer> {
    fn of<T: Cell>(values: impl Iterator<Item = Scalar>) -> Box<dyn Buffer> {
        Box::new(values.map(T::store).collect::<Vec<T>>())
    }
    match storage {
        Storage::F64 => of::<f64>(values),
        Storage::F32 => of::<f32>(values),
        Storage::I64 => of::<i64>(values),
        Storage::I32 => of::<i32>(values),
        Storage::U32 => of::<u32>(values),
        Storage::Bool => of::<bool>(values),
    }
}
