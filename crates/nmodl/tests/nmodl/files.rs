//! Files as people save them, INCLUDE, and folders.

use std::fs;
use std::path::Path;

use saltate_nmodl::{Cures, check_file, check_text, find_files, fix_file};
use tempfile::TempDir;

use crate::{brief, verdict};

fn folder_with(files: &[(&str, &[u8])]) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    for (name, contents) in files {
        let path = folder.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, contents).unwrap();
    }
    folder
}

#[test]
fn any_encoding_and_line_end_is_read_and_kept() {
    let text = ": für 5 µm\nASSIGNED {\ta (foot) b (inch) }\n\nINITIAL { b = a }";
    let encoders: [fn(&str) -> Vec<u8>; 5] = [
        |text| text.into(),
        |text| format!("\u{feff}{text}").into(),
        |text| text.chars().map(|c| c as u8).collect(),
        |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        |text| text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
    ];
    for (encode, line_end) in encoders.iter().flat_map(|encode| ["\n", "\r\n", "\r"].map(|end| (encode, end))) {
        let text = text.replace('\n', line_end);
        let folder = folder_with(&[("m.mod", &encode(&text))]);
        let path = folder.path().join("m.mod");
        assert_eq!(brief(&check_file(&path)), "factor(12)@4");
        assert_eq!(fix_file(&path, Cures::WithFactors).files()[0].bytes(), encode(&text.replace("= a", "= (12)*a")));
    }
    assert_eq!(verdict(&format!("\u{feff}{text}")), "factor(12)@4");
}

#[test]
fn what_cannot_be_read_gets_one_error() {
    let folder = folder_with(&[("binary.mod", b"\x7fELF\x02\x01\x01\0\0\0\0\0\0\0\0\0\x03\0")]);
    for name in ["binary.mod", "missing.mod", "."] {
        let path = folder.path().join(name);
        assert_eq!(brief(&check_file(&path)), "io@0", "{name}");
        assert_eq!(fix_file(&path, Cures::WithFactors).diagnostics(), check_file(&path));
    }
}

#[test]
fn the_extension_may_be_left_out() {
    let folder = folder_with(&[("hh.2.mod", b"STATE { a (mV) }")]);
    let errors = check_file(folder.path().join("hh.2"));
    assert_eq!((brief(&errors).as_str(), errors[0].file().unwrap().ends_with("hh.2.mod")), ("unit@1", true));
}

#[test]
fn an_include_is_read_in_its_place_beside_its_includer() {
    let folder = folder_with(&[
        ("lib/a.inc", b"\n\nINCLUDE \"b.inc\" INITIAL { b = a }"),
        ("lib/b.inc", b"ASSIGNED { a (foot) b (inch) }"),
        ("lib/loop.inc", b"\nINCLUDE \"../lib/loop.inc\""),
    ]);
    let check = |text| check_text(folder.path().join("m.mod"), text);
    let errors = check("INITIAL { a = b } INCLUDE \"lib/a.inc\"\nINITIAL { a = 1(ms) }");
    assert_eq!(brief(&errors), "factor(0.083333336)@1 factor(12)@3 unit@2");
    assert!(Path::new(errors[1].file().unwrap()).ends_with("lib/a.inc"));
    assert_eq!(brief(&check("INCLUDE \"lib/loop.inc\"")), "model@2");
    assert_eq!(brief(&check("INCLUDE \"none.inc\" STATE { x (theirs) } INITIAL { LOCAL y y = 1(ms) + z }")), "io@1");
}

#[test]
fn a_folder_gives_its_mechanisms_in_order() {
    let folder =
        folder_with(&[("b.mod", b""), ("a/C.MOD", b""), ("a/d.inc", b""), (".git/e.mod", b""), ("._b.mod", b"")]);
    #[cfg(unix)]
    for (target, link) in [("../b.mod", "a/again.mod"), ("..", "a/up")] {
        std::os::unix::fs::symlink(target, folder.path().join(link)).unwrap();
    }
    assert_eq!(find_files(folder.path()).unwrap(), ["a/C.MOD", "b.mod"].map(|name| folder.path().join(name)));
    assert_eq!(brief(&[find_files(folder.path().join("b.mod")).unwrap_err()]), "io@0");
}
