//! The Makefile, the CMakeLists.txt and the README. Names of ours are plain; only a function's paths need quoting.

use crate::sources::{DEFINES, Sources};

/// Their paths and texts.
pub fn all(sources: &Sources, title: &str) -> Vec<(&'static str, String)> {
    let title: String = title.chars().map(|letter| if letter.is_control() { ' ' } else { letter }).collect();
    let title = title.replace('`', "'");
    let readme = include_str!("../../templates/README.md").replace("@TITLE@", title.trim());
    vec![("Makefile", makefile(sources)), ("CMakeLists.txt", cmake_lists(sources)), ("README.md", readme)]
}

fn compiled(sources: &Sources) -> impl Iterator<Item = &String> {
    sources.generated.iter().chain(sources.user.iter().map(|unit| &unit.path)).chain(&sources.support)
}

fn data(sources: &Sources) -> impl Iterator<Item = &String> {
    sources.files.keys().filter(|path| path.starts_with("data/"))
}

/// Fills a template in one pass, so that a value is never taken for a mark.
fn fill(template: &str, values: &[(&str, String)]) -> String {
    let line = |line: &str| match values.iter().find(|(mark, _)| line.contains(mark)) {
        Some((mark, value)) => line.replace(mark, value).trim_end().to_owned() + "\n",
        None => format!("{line}\n"),
    };
    template.lines().map(line).collect()
}

fn makefile(sources: &Sources) -> String {
    let list = |paths: &mut dyn Iterator<Item = &String>| paths.map(|path| format!(" \\\n    {path}")).collect();
    let words = |words: Vec<String>| words.iter().map(|word| format!(" {}", make_word(word))).collect();
    let values = [
        ("@SOURCES@", list(&mut compiled(sources))),
        ("@DATA@", list(&mut data(sources))),
        ("@INCLUDES@", words(sources.include_flags())),
        ("@LIBRARIES@", words(sources.link_flags())),
    ];
    fill(include_str!("../../templates/Makefile"), &values)
}

/// A word that passes through `make` and then the shell as it is.
fn make_word(word: &str) -> String {
    if word.chars().all(|letter| letter.is_ascii_alphanumeric() || "-_./+".contains(letter)) {
        return word.to_owned();
    }
    format!("'{}'", word.replace('\'', r"'\''").replace('$', "$$").replace('#', "$(HASH)"))
}

fn cmake_lists(sources: &Sources) -> String {
    let mut more = String::new();
    let mut command = |name: &str, arguments: Vec<String>| {
        if !arguments.is_empty() {
            more += &format!("{name}(simulation PRIVATE {})\n", arguments.join(" "));
        }
    };
    let build = &sources.build;
    let quoted =
        |paths: &[std::path::PathBuf]| paths.iter().map(|it| cmake_word(&it.to_string_lossy())).collect::<Vec<_>>();
    command("target_include_directories", quoted(&build.include_directories));
    command("target_link_directories", quoted(&build.library_directories));
    command("target_link_libraries", build.libraries.iter().map(|name| format!("-l{name}")).collect());
    for path in quoted(&build.runtime_directories) {
        more += &format!("set_property(TARGET simulation APPEND PROPERTY BUILD_RPATH {path})\n");
    }
    for unit in sources.user.iter().filter(|unit| unit.is_copy) {
        let option = format!("\"-include;${{PROJECT_SOURCE_DIR}}/{DEFINES}\"");
        more += &format!("set_property(SOURCE {} PROPERTY COMPILE_OPTIONS {option})\n", unit.path);
    }
    for path in data(sources) {
        more += &format!(
            "set_property(SOURCE model/data.cpp APPEND PROPERTY OBJECT_DEPENDS \"${{PROJECT_SOURCE_DIR}}/{path}\")\n"
        );
    }
    let values = [
        ("@LANGUAGES@", if sources.user.iter().any(|unit| unit.is_c()) { "C CXX" } else { "CXX" }.into()),
        ("@SOURCES@", compiled(sources).map(|path| format!("\n    {path}")).collect()),
        ("@MORE@", more),
    ];
    fill(include_str!("../../templates/CMakeLists.txt"), &values).trim_end().to_owned() + "\n"
}

fn cmake_word(word: &str) -> String {
    format!("\"{}\"", word.replace('\\', r"\\").replace('"', "\\\"").replace('$', r"\$"))
}
