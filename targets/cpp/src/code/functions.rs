//! Functions that the user wrote in C++.
//!
//! Kernels see only a declaration of ours. The user's text comes after all of our code that names anything of the
//! model's, so its macros can alter none of that.

use std::sync::Arc;

use saltate_ir::{Build, Callee, CalleeCode, CppDependency, CppFunction, Fault, Kernel, Op, Type};

use super::body::{Body, Place, Scope};
use super::data::is_same_table;
use super::layout::Fission;
use super::names::{Names, is_identifier};
use super::text::{Writer, string_literal, value_type};
use super::{Shared, user_text};

/// How a kernel calls a function.
#[derive(Clone)]
pub struct Call {
    pub path: String,
    /// Whether its last argument is a `saltate::Origin`, for the sake of what it depends on.
    pub needs_origin: bool,
}

pub struct Function {
    callee: Arc<Callee>,
    pub code: Arc<CppFunction>,
    /// It also names the function's file.
    pub identifier: String,
    call: Call,
    /// The positions of the functions that it calls, directly or not.
    needs: Vec<usize>,
    /// The tables and dependencies, under the names that the text uses.
    surroundings: String,
}

/// The functions in use, each after those that it depends on.
pub struct Functions {
    outer: String,
    names: Names,
    pub list: Vec<Function>,
}

impl Shared {
    /// Takes a function in, with all that it depends on.
    pub(super) fn function(&mut self, callee: &Arc<Callee>) -> Result<Call, Fault> {
        let mut pending = vec![callee.clone()];
        while let Some(next) = pending.last().cloned() {
            let known = pending.len();
            pending.extend(callees_of(cpp_of(&next)?).filter(|it| self.functions.find(it).is_none()).cloned());
            if pending.len() == known {
                pending.pop();
                if self.functions.find(&next).is_none() {
                    self.add_function(&next)?;
                }
            }
        }
        Ok(self.functions.list[self.functions.find(callee).expect("it was just added")].call.clone())
    }

    fn add_function(&mut self, callee: &Arc<Callee>) -> Result<(), Fault> {
        let code = cpp_of(callee)?;
        check(code)?;
        let mut needs: Vec<usize> = callees_of(code).filter_map(|it| self.functions.find(it)).collect();
        needs.extend(needs.clone().into_iter().flat_map(|at| &self.functions.list[at].needs));
        needs.sort_unstable();
        needs.dedup();

        let (mut out, mut needs_origin) = (Writer::default(), false);
        for table in &code.tables {
            let array = self.data.table(table);
            out.line(format!("[[maybe_unused]] static const double* const {} = {array};", table.name));
        }
        for (at, dependency) in code.dependencies.iter().enumerate() {
            let is_repeated =
                |it: &CppDependency| it.alias == dependency.alias && it.parameters == dependency.parameters;
            if !code.dependencies[..at].iter().any(is_repeated) {
                needs_origin |= self.write_dependency(dependency, &mut out)?;
            }
        }
        let identifier = self.functions.names.fresh(&callee.name);
        let call = Call { path: format!("{}::functions::{identifier}", self.functions.outer), needs_origin };
        let (callee, code, surroundings) = (callee.clone(), code.clone(), out.finish());
        self.functions.list.push(Function { callee, code, identifier, call, needs, surroundings });
        Ok(())
    }

    /// Says whether the dependency needs to know the seed, the step or the element.
    fn write_dependency(&mut self, dependency: &CppDependency, out: &mut Writer) -> Result<bool, Fault> {
        let CppDependency { alias, parameters, body: kernel } = dependency;
        let mut names = Names::default();
        let arguments: Vec<String> = parameters.iter().map(|_| names.temporary()).collect();
        let place = |at: usize| arguments.get(at).cloned().map_or(Place::Result, Place::Parameter);
        let places = kernel.arrays.iter().map(|used| place(used.decl.id.index())).collect();
        let [origin, seed] = ["saltate_origin", "seed"].map(|name| names.fresh(name));
        let (element, step) = (format!("{origin}.element"), format!("{origin}.step"));
        let mut scope = Scope { names, places, element, step, seed: seed.clone() };

        let (mut body, mut statements) = (Body::new(kernel, Fission::None, &mut scope, self), Writer::default());
        body.write_all(&mut statements)?;
        let (Some((_, result)), Some(ty)) = (body.results.last(), result_type(kernel)) else {
            return Err(Fault::in_function(alias, format!("`{alias}` gives no result")));
        };
        let declared = parameters.iter().zip(&arguments).enumerate().map(|(at, (ty, name))| {
            let is_used = kernel.arrays.iter().any(|used| used.decl.id.index() == at);
            format!("{} {}", value_type(*ty), if is_used { name } else { "" }).trim_end().to_owned()
        });
        out.gap();
        out.open(format!("inline {} {alias}({})", value_type(ty), declared.collect::<Vec<_>>().join(", ")));
        if body.used.seed {
            out.line(format!("const int64_t {seed} = saltate::random({origin}.key, ++{origin}.draws);"));
        }
        out.lines(&statements.finish());
        out.line(format!("return {result};"));
        out.close();
        Ok(body.used.element || body.used.step || body.used.seed)
    }
}

impl Functions {
    pub fn new(outer: &str) -> Self {
        Self { outer: outer.to_owned(), names: Names::for_files(), list: Vec::new() }
    }

    pub fn names(&self) -> &Names {
        &self.names
    }

    fn find(&self, callee: &Arc<Callee>) -> Option<usize> {
        let by_address = self.list.iter().position(|known| Arc::ptr_eq(&known.callee, callee));
        by_address.or_else(|| self.list.iter().position(|known| is_same(&known.callee, callee)))
    }

    /// What all the functions ask of the build, each thing once.
    pub fn build(&self) -> Result<Build, Fault> {
        fn merge<T: Clone + PartialEq>(all: &mut Vec<T>, more: &[T]) {
            for item in more {
                if !all.contains(item) {
                    all.push(item.clone());
                }
            }
        }
        let mut all = Build::default();
        // A linker wants a library after those that use it.
        for Function { code, .. } in self.list.iter().rev() {
            let Build {
                headers,
                sources,
                defines,
                libraries,
                include_directories,
                library_directories,
                runtime_directories,
            } = &code.build;
            merge(&mut all.headers, headers);
            merge(&mut all.sources, sources);
            merge(&mut all.defines, defines);
            merge(&mut all.libraries, libraries);
            merge(&mut all.include_directories, include_directories);
            merge(&mut all.library_directories, library_directories);
            merge(&mut all.runtime_directories, runtime_directories);
            for (name, value) in defines {
                if let Some((_, other)) = all.defines.iter().find(|other| other.0 == *name && other.1 != *value) {
                    let message = format!("`{}` defines `{name}` as `{value}`, but it is also `{other}`", code.name);
                    return Err(Fault::in_function(&code.name, message));
                }
            }
        }
        Ok(all)
    }

    pub fn write_declarations(&self, out: &mut Writer) {
        if !self.list.is_empty() {
            let lines: String = self.list.iter().map(|function| function.signature() + ";\n").collect();
            out.namespace(&format!("{}::functions", self.outer), &lines);
        }
    }

    /// Our side of a function: what its text may use, and the definition of what kernels call.
    pub fn write_wrapper(&self, function: &Function, out: &mut Writer) {
        let (namespace, mut inside) = (self.text_namespace(function), Writer::default());
        if function.call.needs_origin {
            inside.line("// Where the call in progress comes from.");
            inside.line("inline thread_local saltate::Origin saltate_origin;\n");
        }
        inside.verbatim(&function.surroundings);
        inside.gap();
        inside.line(format!("{};", function.bridge()));
        out.namespace(&namespace, &inside.finish());

        let mut inside = Writer::default();
        inside.open(function.signature());
        if function.call.needs_origin {
            inside.line(format!("::{namespace}::saltate_origin = saltate_origin;"));
        }
        let call = format!("::{namespace}::saltate_call({})", function.arguments());
        inside.line(format!(
            "return saltate::attempt({}, [&] {{ return {call}; }});",
            string_literal(&function.code.name)
        ));
        inside.close();
        out.namespace(&format!("{}::functions", self.outer), &inside.finish());
    }

    /// The user's side of a function.
    pub fn write_text(&self, function: &Function, out: &mut Writer) {
        let (code, namespace) = (&function.code, self.text_namespace(function));
        out.gap();
        let mut headers = vec!["<algorithm>", "<cmath>", "<cstdlib>", "<limits>", "<math.h>"];
        for each in function.needs.iter().map(|&at| &self.list[at]).chain([function]) {
            for header in &each.code.build.headers {
                if !headers.contains(&&**header) {
                    headers.push(header);
                }
            }
        }
        headers.iter().for_each(|header| out.line(format!("#include {header}")));
        out.gap();
        out.verbatim(&code.macros);
        out.gap();
        user_text::write_in_namespace(&namespace, &code.support, out);

        let mut inside = Writer::default();
        inside.open(function.bridge());
        let call = format!("{}({})", code.symbol, function.arguments());
        inside.line(match function.callee.result {
            Type::Integer => format!("return ::saltate::saltate_integer({call});"),
            other => format!("return static_cast<{}>({call});", value_type(other)),
        });
        inside.close();
        out.namespace(&namespace, &inside.finish());
    }

    /// It is outside `saltate`, whose functions would hide those of the C library.
    fn text_namespace(&self, function: &Function) -> String {
        format!("{}_text_{}", self.outer.replace("::", "_"), function.identifier)
    }
}

impl Function {
    /// Whether what it computes depends on files that we know nothing of.
    pub fn reaches_outside(&self) -> bool {
        let code = &self.code;
        !code.build.headers.is_empty() || user_text::has_include(&code.support) || user_text::has_include(&code.macros)
    }

    fn parameters(&self) -> Vec<String> {
        let types = self.callee.parameters.iter().map(|(_, ty)| *ty);
        let types = types.chain(self.callee.takes_element.then_some(Type::Integer));
        types.enumerate().map(|(at, ty)| format!("{} saltate_{}", value_type(ty), at + 1)).collect()
    }

    fn arguments(&self) -> String {
        (1..=self.parameters().len()).map(|at| format!("saltate_{at}")).collect::<Vec<_>>().join(", ")
    }

    fn signature(&self) -> String {
        let mut parameters = self.parameters();
        parameters.extend(self.call.needs_origin.then(|| "saltate::Origin saltate_origin".into()));
        format!("{} {}({})", value_type(self.callee.result), self.identifier, parameters.join(", "))
    }

    /// The function through which our side reaches the user's.
    fn bridge(&self) -> String {
        format!("static {} saltate_call({})", value_type(self.callee.result), self.parameters().join(", "))
    }
}

fn cpp_of(callee: &Callee) -> Result<&Arc<CppFunction>, Fault> {
    match &callee.code {
        CalleeCode::Cpp(code) => Ok(code),
        _ => Err(Fault::in_function(&callee.name, format!("`{}` has no implementation in C++", callee.name))),
    }
}

fn callees_of(code: &CppFunction) -> impl Iterator<Item = &Arc<Callee>> {
    code.dependencies.iter().flat_map(|dependency| &dependency.body.calls).map(|call| &call.callee)
}

fn result_type(kernel: &Kernel) -> Option<Type> {
    kernel.insts.iter().rfind(|inst| matches!(inst.op, Op::Store { .. })).map(|inst| inst.ty)
}

/// Whether two functions are one, down to the tables and the texts of all that they depend on.
fn is_same(a: &Arc<Callee>, b: &Arc<Callee>) -> bool {
    fn tables(code: &CppFunction) -> impl Iterator<Item = &Arc<saltate_ir::Table>> {
        code.tables.iter().chain(code.dependencies.iter().flat_map(|dependency| &dependency.body.tables))
    }
    let (mut pending, mut seen) = (vec![(a, b)], rustc_hash::FxHashSet::default());
    while let Some((a, b)) = pending.pop() {
        if Arc::ptr_eq(a, b) || !seen.insert((Arc::as_ptr(a), Arc::as_ptr(b))) {
            continue;
        }
        let (CalleeCode::Cpp(x), CalleeCode::Cpp(y)) = (&a.code, &b.code) else { return false };
        let is_alike = (&x.name, &x.symbol, &x.support, &x.macros, &x.build, &x.dependencies, x.tables.len())
            == (&y.name, &y.symbol, &y.support, &y.macros, &y.build, &y.dependencies, y.tables.len())
            && (&a.parameters, a.result, a.takes_element) == (&b.parameters, b.result, b.takes_element)
            && tables(x).zip(tables(y)).all(|(x, y)| is_same_table(x, y));
        if !is_alike {
            return false;
        }
        pending.extend(callees_of(x).zip(callees_of(y)));
    }
    true
}

/// Refuses what would not stay in its place in the code or in the files of the build.
fn check(code: &CppFunction) -> Result<(), Fault> {
    let refuse = |what: &str, text: &str, why: &str| {
        Err(Fault::in_function(&code.name, format!("`{}` has the {what} {text:?}, which {why}", code.name)))
    };
    let names = (code.tables.iter().map(|table| ("array", &table.name)))
        .chain(code.dependencies.iter().map(|dependency| ("dependency", &dependency.alias)));
    for (what, name) in names {
        if !is_identifier(name) {
            return refuse(what, name, "is not a name that C++ allows");
        }
    }
    for header in &code.build.headers {
        let inside = [('<', '>'), ('"', '"')].into_iter().find_map(|(a, b)| header.strip_prefix(a)?.strip_suffix(b));
        if inside.is_none_or(|name| name.is_empty() || name.contains(|c: char| c.is_control() || "<>\"".contains(c))) {
            return refuse("header", header, "is not a file's name in `<>` or in quotes");
        }
    }
    for (name, value) in &code.build.defines {
        if !is_identifier(name) || value.contains(char::is_control) || value.trim_end().ends_with('\\') {
            return refuse("macro", name, "needs a plain name, and a value of one line");
        }
    }
    let Build { libraries, sources, include_directories, library_directories, runtime_directories, .. } = &code.build;
    for library in libraries {
        if library.is_empty() || !library.chars().all(|c| c.is_ascii_alphanumeric() || "_+-.:".contains(c)) {
            return refuse("library", library, "is not a name for `-l`");
        }
    }
    for path in [sources, include_directories, library_directories, runtime_directories].into_iter().flatten() {
        let is_awkward = |text: &str| text.contains(|c: char| c.is_control() || c == ';') || text.contains("$<");
        if path.to_str().is_none_or(|text| text.is_empty() || is_awkward(text)) {
            return refuse("path", &path.to_string_lossy(), "build tools cannot take");
        }
    }
    match runtime_directories.iter().map(|path| path.to_string_lossy()).find(|path| path.contains([',', ':'])) {
        Some(path) => refuse("run-time directory", &path, "a linker would split at its `,` or `:`"),
        None => Ok(()),
    }
}
