//! The loops around a kernel's statements.

use saltate_ir::{Access, Fault, Kernel};

use super::Shared;
use super::body::{Body, Place, Scope, Used};
use super::expression::Expression;
use super::layout::{Item, StageKind};
use super::math;
use super::text::Writer;

/// Fewer elements than this do not repay the time that vector code takes to compile.
const LEAST_VECTORISED: usize = 8;
/// The time that compilers take to optimise a function grows faster than its length. Beyond this many instructions,
/// functions are no longer inlined.
const MOST_INLINED: u32 = 30_000;
/// Beyond this many, nothing is optimised.
const MOST_OPTIMISED: usize = 20_000;
/// Arrays of fewer elements than this stay in the caches.
const LEAST_PREFETCHED: usize = 1 << 14;
/// A processor keeps track of only so many misses.
const MOST_PREFETCHED: usize = 8;

/// Which elements a function covers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Form {
    /// Element 0.
    Once,
    /// Those from `begin` up to `end`.
    Range,
    /// The `count` of them in `elements`.
    List,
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
        let is_inlined = kernel.usage.repeated && inlined_size(kernel) <= MOST_INLINED;
        let is_vectorised = form == Form::Range
            && is_inlined
            && kernel.is_independent()
            && kernel.usage.ranges
            && kernel.usage.most_elements >= LEAST_VECTORISED;
        let attribute = match () {
            () if kernel.insts.len() > MOST_OPTIMISED => "SALTATE_HUGE ",
            () if is_inlined => "SALTATE_HOT ",
            () => "",
        };
        let bounds = match form {
            Form::Once => [String::new(), String::new()],
            Form::Range => ["begin", "end"].map(|name| scope.names.fresh(name)),
            Form::List => ["elements", "count"].map(|name| scope.names.fresh(name)),
        };
        let elements = match form {
            Form::Once => vec![],
            Form::Range => bounds.iter().map(|name| format!("int64_t {name}")).collect(),
            Form::List => vec![format!("const uint32_t* {}", bounds[0]), format!("int64_t {}", bounds[1])],
        };
        let selection = selects.then(|| ["selected", "found"].map(|name| scope.names.fresh(name)));

        let mut loops = Loops { kernel, body: Body::new(kernel, is_vectorised, scope, shared), bounds, selection };
        let mut out = Writer::default();
        loops.body.write(&loops.body.layout.prologue.clone(), &mut out)?;
        if let Some([_, found]) = &loops.selection {
            out.line(format!("int64_t {found} = 0;"));
        }
        if is_vectorised && (selects || loops.body.layout.stages.len() > 1) {
            loops.write_blocks(&mut out)?;
        } else {
            loops.write_single(form, is_vectorised, &mut out)?;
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
    body: Body<'a>,
    bounds: [String; 2],
    /// The list of selected elements, and their number.
    selection: Option<[String; 2]>,
}

impl Loops<'_> {
    /// One element after another.
    fn write_single(&mut self, form: Form, is_vectorised: bool, out: &mut Writer) -> Result<(), Fault> {
        let (i, mut inside) = (self.body.scope.element.clone(), Writer::default());
        self.body.write(&self.body.layout.body.clone(), &mut inside)?;
        let condition = self.condition();
        if let Some([selected, found]) = &self.selection {
            inside.line(format!("if ({condition}) {selected}[{found}++] = static_cast<uint32_t>({i});"));
            self.body.used.element = true;
        } else if self.kernel.selection.is_some() {
            inside.line(format!("static_cast<void>({condition});"));
        }
        let [first, second] = &self.bounds;
        match form {
            Form::Once if self.body.used.element => out.line(format!("const int64_t {i} = 0;")),
            Form::Once => {}
            Form::Range => open_range(out, is_vectorised, &i, first, second),
            Form::List => {
                let k = self.body.scope.names.fresh("k");
                open_range(out, false, &k, "0", second);
                let scattered = self.scattered_arrays();
                if !scattered.is_empty() {
                    out.line(format!("saltate::prefetch({first}, {k}, {second}, {});", scattered.join(", ")));
                }
                let attribute = if self.body.used.element { "" } else { "[[maybe_unused]] " };
                out.line(format!("{attribute}const int64_t {i} = {first}[{k}];"));
            }
        }
        out.lines(&inside.finish());
        if form != Form::Once {
            out.close();
        }
        Ok(())
    }

    /// The arrays in which the elements of a list are likely to miss the caches.
    fn scattered_arrays(&self) -> Vec<&str> {
        let is_large = self.kernel.usage.repeated && self.kernel.usage.most_elements >= LEAST_PREFETCHED;
        let arrays = self.kernel.arrays.iter().zip(&self.body.scope.places);
        let names = arrays.filter_map(|(used, place)| match place {
            Place::Array(name) if is_large && used.access == Access::Element => Some(&**name),
            _ => None,
        });
        names.take(MOST_PREFETCHED).collect()
    }

    fn condition(&mut self) -> String {
        self.kernel.selection.map_or("false".into(), |selection| self.body.refer(selection).text)
    }

    /// One block after another, each in one or more loops. The selection of a block is the bits of one word.
    fn write_blocks(&mut self, out: &mut Writer) -> Result<(), Fault> {
        let [first, last, chosen] = ["first", "last", "chosen"].map(|name| self.body.scope.names.fresh(name));
        let i = self.body.scope.element.clone();
        self.body.lane = format!("{i} - {first}");
        let open = |out: &mut Writer, is_vectorised| open_range(out, is_vectorised, &i, &first, &last);

        let mut stages = Writer::default();
        let count = self.body.layout.stages.len();
        for number in 0..count {
            let stage = &self.body.layout.stages[number];
            let (kind, items) = (stage.kind, self.body.layout.body[stage.items.clone()].to_vec());
            if let (StageKind::Guarded, [Item::Value(value)]) = (kind, &items[..]) {
                let function = math::Function::of(self.kernel.inst(*value).op).expect("only functions are guarded");
                let (operands, huge) = (self.body.operands(*value), self.body.scope.names.fresh("huge"));
                let (place, flag) = (self.body.carry(*value), Expression::atom(&huge));
                let usual = Expression::support(&function.usual_name(), operands.iter().chain([&flag]));
                stages.line(format!("int64_t {huge} = 0;"));
                open(&mut stages, true);
                stages.line(format!("{place} = {};", usual.text));
                stages.close();
                stages.open(format!("for (int64_t {i} = {first}; {huge} && {i} < {last}; ++{i})"));
                stages.line(format!("{place} = {};", Expression::support(&function.name(), &operands).text));
                stages.close();
                continue;
            }
            let mut inside = Writer::default();
            self.body.write(&items, &mut inside)?;
            if number + 1 == count && self.selection.is_some() {
                let condition = self.condition();
                inside.line(format!("{chosen} |= saltate::bit({}, {condition});", self.body.lane));
            } else if number + 1 == count && self.kernel.selection.is_some() {
                inside.line(format!("static_cast<void>({});", self.condition()));
            }
            let inside = inside.finish();
            if inside.lines().all(|line| line.starts_with("//")) {
                stages.lines(&inside);
                continue;
            }
            open(&mut stages, kind == StageKind::Plain);
            stages.lines(&inside);
            stages.close();
        }

        let [begin, end] = &self.bounds;
        out.open(format!("for (int64_t {first} = {begin}; {first} < {end}; {first} += saltate::block)"));
        out.line(format!("const int64_t {last} = saltate::block_end({first}, {end});"));
        self.body.carriers.iter().for_each(|declaration| out.line(declaration));
        if self.selection.is_some() {
            out.line(format!("uint64_t {chosen} = 0;"));
        }
        out.lines(&stages.finish());
        if let Some([selected, found]) = &self.selection {
            out.line(format!("{found} += saltate::unpack({chosen}, {first}, {selected} + {found});"));
        }
        out.close();
        Ok(())
    }
}

fn open_range(out: &mut Writer, is_vectorised: bool, index: &str, begin: &str, end: &str) {
    if is_vectorised {
        out.line("SALTATE_INDEPENDENT");
    }
    out.open(format!("for (int64_t {index} = {begin}; {index} < {end}; ++{index})"));
}
