//! The loops around a kernel's statements.

use saltate_ir::math::inline_poisson;
use saltate_ir::{Access, Fault, Kernel, Type, Value};

use super::Shared;
use super::body::{Body, Place, Scope, Used};
use super::expression::Expression;
use super::layout::{Fission, Item, StageKind};
use super::math;
use super::text::Writer;

/// Fewer elements than this do not repay the time that vector code takes to compile.
const MIN_VECTORISED: usize = 8;
/// The time that compilers take to optimise a function grows faster than its length. Beyond this many instructions,
/// functions are no longer inlined.
const MAX_INLINED: u32 = 30_000;
/// Beyond this many, nothing is optimised.
const MAX_OPTIMISED: usize = 20_000;
/// Arrays of fewer elements than this stay in the caches.
const MIN_PREFETCHED: usize = 1 << 14;
/// A processor keeps track of only so many misses.
const MAX_PREFETCHED: usize = 8;

/// Which elements a function covers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Form {
    /// Element 0.
    Once,
    /// Those from `begin` up to `end`.
    Range,
    /// The `count` of them in `elements`.
    List,
    /// The same, where none is listed twice.
    Set,
}

impl Form {
    fn is_listed(self) -> bool {
        matches!(self, Self::List | Self::Set)
    }
}

/// The inside of a function that runs a kernel.
pub struct Loop {
    /// The names of `elements`.
    pub bounds: [String; 2],
    /// The parameters that say which elements to compute.
    pub elements: Vec<String>,
    /// The parameter that takes the selected elements, if the function returns their number.
    pub selected: Option<String>,
    /// What goes before the function's definition: nothing, or a macro and a space.
    pub attribute: &'static str,
    pub statements: String,
    pub used: Used,
}

impl Loop {
    /// With `selects`, the function gives the kernel's selection, or none. There must be at least one element.
    pub fn new(
        kernel: &Kernel,
        form: Form,
        selects: bool,
        scope: &mut Scope,
        shared: &mut Shared,
    ) -> Result<Self, Fault> {
        let kernel = &*inline_poisson(kernel);
        let is_inlined = kernel.usage.repeated && inlined_size(kernel) <= MAX_INLINED;
        let is_worth_vectors = is_inlined && kernel.usage.most_elements >= MIN_VECTORISED;
        let fission = match form {
            _ if !is_worth_vectors => Fission::None,
            Form::Range if kernel.is_independent() => Fission::AroundCalls,
            Form::Range | Form::Set => Fission::FunctionsFirst,
            Form::Once | Form::List => Fission::None,
        };
        let attribute = match () {
            () if kernel.insts.len() > MAX_OPTIMISED => "SALTATE_HUGE ",
            () if is_inlined => "SALTATE_HOT ",
            () => "",
        };
        let bounds = match form {
            Form::Once => [String::new(), String::new()],
            Form::Range => ["begin", "end"].map(|name| scope.names.fresh(name)),
            Form::List | Form::Set => ["elements", "count"].map(|name| scope.names.fresh(name)),
        };
        let elements = match form {
            Form::Once => vec![],
            Form::Range => bounds.iter().map(|name| format!("int64_t {name}")).collect(),
            Form::List | Form::Set => vec![format!("const uint32_t* {}", bounds[0]), format!("int64_t {}", bounds[1])],
        };
        let selection = selects.then(|| ["selected", "found"].map(|name| scope.names.fresh(name)));

        let counter = if form.is_listed() { scope.names.fresh("k") } else { scope.element.clone() };
        let body = Body::new(kernel, fission, scope, shared);
        let mut loops = Loops { kernel, form, body, bounds, counter, selection };
        let mut out = Writer::default();
        loops.body.write(&loops.body.layout.prologue.clone(), &mut out)?;
        if let Some([_, found]) = &loops.selection {
            out.line(format!("int64_t {found} = 0;"));
        }
        match &loops.body.layout.stages[..] {
            [only] if only.kind == StageKind::Scalar || !selects => loops.write_single(only.kind, &mut out)?,
            _ => loops.write_blocks(&mut out)?,
        }
        if let Some([_, found]) = &loops.selection {
            out.line(format!("return {found};"));
        }
        let selected = loops.selection.map(|[selected, _]| format!("uint32_t* {selected}"));
        Ok(Self {
            bounds: loops.bounds,
            elements,
            selected,
            attribute,
            statements: out.finish(),
            used: loops.body.used,
        })
    }

    pub fn result_type(&self) -> &'static str {
        if self.selected.is_some() { "int64_t" } else { "void" }
    }
}

fn inlined_size(kernel: &Kernel) -> u32 {
    let size = |op| if math::Function::of(op).is_some() { 40 } else { 1 };
    kernel.insts.iter().fold(0u32, |total, inst| total.saturating_add(size(inst.op)))
}

struct Loops<'a> {
    kernel: &'a Kernel,
    form: Form,
    body: Body<'a>,
    bounds: [String; 2],
    /// What the loops count: the element, or its position in the list.
    counter: String,
    /// The list of selected elements, and their number.
    selection: Option<[String; 2]>,
}

impl Loops<'_> {
    /// Where the counter begins and ends.
    fn extent(&self) -> [String; 2] {
        [if self.form.is_listed() { "0".into() } else { self.bounds[0].clone() }, self.bounds[1].clone()]
    }

    /// One loop over all the elements.
    fn write_single(&mut self, kind: StageKind, out: &mut Writer) -> Result<(), Fault> {
        let mut inside = Writer::default();
        self.body.write(&self.body.layout.body.clone(), &mut inside)?;
        self.write_selection(None, &mut inside);
        if self.form != Form::Once {
            self.write_loop(kind, &self.extent(), "saltate::look_ahead", &inside.finish(), out);
            return Ok(());
        }
        if self.body.used.element {
            out.line(format!("const int64_t {} = 0;", self.counter));
        }
        out.lines(&inside.finish());
        Ok(())
    }

    /// One block after another, each in one or more loops.
    fn write_blocks(&mut self, out: &mut Writer) -> Result<(), Fault> {
        let [first, last, chosen] = ["first", "last", "chosen"].map(|name| self.body.scope.names.fresh(name));
        let (block, count) = ([first.clone(), last.clone()], self.body.layout.stages.len());
        self.body.lane = format!("{} - {first}", self.counter);
        // A vector loop selects the elements of its block as the bits of one word.
        let uses_bits = self.selection.is_some() && self.body.layout.stages[count - 1].kind == StageKind::Vector;

        let mut stages = Writer::default();
        for number in 0..count {
            let stage = &self.body.layout.stages[number];
            let (kind, items) = (stage.kind, self.body.layout.body[stage.items.clone()].to_vec());
            if let (StageKind::Guarded, [Item::Value(value)]) = (kind, &items[..]) {
                self.write_guarded(*value, &block, &mut stages);
                continue;
            }
            if let (StageKind::Poisson, [Item::Value(value)]) = (kind, &items[..]) {
                self.write_poisson(*value, &block, &mut stages);
                continue;
            }
            let mut inside = Writer::default();
            self.body.write(&items, &mut inside)?;
            if number + 1 == count {
                self.write_selection(uses_bits.then_some(&*chosen), &mut inside);
            }
            match inside.finish() {
                notes if notes.lines().all(|line| line.starts_with("//")) => stages.lines(&notes),
                statements => self.write_loop(kind, &block, "saltate::block", &statements, &mut stages),
            }
        }

        let [begin, end] = self.extent();
        out.open(format!("for (int64_t {first} = {begin}; {first} < {end}; {first} += saltate::block)"));
        out.line(format!("const int64_t {last} = saltate::block_end({first}, {end});"));
        self.body.carriers.iter().for_each(|declaration| out.line(declaration));
        if uses_bits {
            out.line(format!("uint64_t {chosen} = 0;"));
        }
        out.lines(&stages.finish());
        if let Some([selected, found]) = self.selection.as_ref().filter(|_| uses_bits) {
            out.line(format!("{found} += saltate::unpack({chosen}, {first}, {selected} + {found});"));
        }
        out.close();
        Ok(())
    }

    /// A function in a vector loop, and again in a scalar one if the block has a huge argument.
    fn write_guarded(&mut self, value: Value, block: &[String; 2], out: &mut Writer) {
        let function = math::Function::of(self.kernel.inst(value).op).expect("only functions are guarded");
        let (operands, huge) = (self.body.operands(value), self.body.scope.names.fresh("huge"));
        let place = self.body.carry(value);
        let usual = Expression::support(&function.usual_name(), operands.iter().chain([&Expression::atom(&huge)]));
        let careful = Expression::support(&function.name(), &operands);
        out.line(format!("int64_t {huge} = 0;"));
        self.write_loop(StageKind::Vector, block, "", &format!("{place} = {};", usual.text), out);
        out.open(format!("if ({huge})"));
        self.write_loop(StageKind::Scalar, block, "", &format!("{place} = {};", careful.text), out);
        out.close();
    }

    /// The means and the keys of a block go into arrays, from which the support draws all its numbers at once.
    fn write_poisson(&mut self, value: Value, block: &[String; 2], out: &mut Writer) {
        let [guard, mut mean, key] = <[Expression; 3]>::try_from(self.body.operands(value)).ok().expect("it has three");
        if guard.text != "true" {
            mean = Expression::select(Type::Float, &[guard, mean, Expression::constant(0.0.into())]);
        }
        let [means, keys] = ["means", "keys"].map(|name| self.body.scope.names.fresh(name));
        let (place, lane, [first, last]) = (self.body.carry(value), &self.body.lane, block);
        let counts = place.split('[').next().unwrap_or_default();
        out.line(format!("double {means}[saltate::block];"));
        out.line(format!("int64_t {keys}[saltate::block];"));
        let statements = format!("{means}[{lane}] = {};\n{keys}[{lane}] = {};", mean.text, key.text);
        self.write_loop(StageKind::Vector, block, "", &statements, out);
        out.line(format!("saltate::poisson({last} - {first}, {means}, {keys}, {counts});"));
    }

    /// A scalar loop over a list asks for the values of the element that is `ahead` places further on.
    fn write_loop(&self, kind: StageKind, [begin, end]: &[String; 2], ahead: &str, statements: &str, out: &mut Writer) {
        let (counter, [list, count]) = (&self.counter, &self.bounds);
        if kind == StageKind::Vector {
            out.line("SALTATE_INDEPENDENT");
        }
        out.open(format!("for (int64_t {counter} = {begin}; {counter} < {end}; ++{counter})"));
        if self.form.is_listed() {
            let (element, scattered) = (&self.body.scope.element, self.scattered_arrays().join(", "));
            if kind == StageKind::Scalar && !scattered.is_empty() {
                out.line(format!("saltate::prefetch({list}, {counter} + {ahead}, {count}, {scattered});"));
            }
            let attribute = if statements.contains(&format!("[{element}]")) && self.body.used.element {
                ""
            } else {
                "[[maybe_unused]] "
            };
            out.line(format!("{attribute}const int64_t {element} = {list}[{counter}];"));
        }
        out.lines(statements);
        out.close();
    }

    /// Selects the element: as a bit of the word `bits`, or else at the end of the list.
    fn write_selection(&mut self, bits: Option<&str>, out: &mut Writer) {
        let condition = self.kernel.selection.map_or("false".into(), |selection| self.body.refer(selection).text);
        let element = &self.body.scope.element;
        match (&self.selection, bits) {
            (Some(_), Some(bits)) => out.line(format!("{bits} |= saltate::bit({}, {condition});", self.body.lane)),
            (Some([selected, found]), None) => {
                out.line(format!("if ({condition}) {selected}[{found}++] = static_cast<uint32_t>({element});"));
            }
            (None, _) if self.kernel.selection.is_some() => out.line(format!("static_cast<void>({condition});")),
            (None, _) => {}
        }
    }

    /// The arrays in which the elements of a list are likely to miss the caches.
    fn scattered_arrays(&self) -> Vec<&str> {
        let is_large = self.kernel.usage.repeated && self.kernel.usage.most_elements >= MIN_PREFETCHED;
        let arrays = self.kernel.arrays.iter().zip(&self.body.scope.places);
        let names = arrays.filter_map(|(used, place)| match place {
            Place::Array(name) if is_large && used.access == Access::Element => Some(&**name),
            _ => None,
        });
        names.take(MAX_PREFETCHED).collect()
    }
}
