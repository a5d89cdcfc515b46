//! Models and their data, as editors, spreadsheets and NumPy save them.

use crate::folder::Folder;

#[test]
fn files_are_read_as_people_save_them() {
    let model = "# \u{b5}\nduration = '2*ms'\n[timed_arrays.f]\nfile = 'f.csv'\ndt = '1*ms'\n[groups.input]\nsize = 2\n\
        spikes = { file = 's.csv', unit = 'ms' }\n[groups.g]\nsize = 2\nequations = '''\nv : 1\n\tw : 1'''\ninit = 'w = f(t, i)'\nvalues.v.file = 'v.csv'\n";
    let clean = Folder::with(&[
        ("m.toml", model.as_bytes()),
        ("s.csv", b"1,0.5\n0,1.5\n"),
        ("v.csv", b"1.5\n2.5\n"),
        ("f.csv", b"0,1\n1,0\n"),
    ]);
    clean.run(0, "run m.toml --out out");
    assert_eq!(clean.numbers("out/g/final/w.npy"), [0.0, 1.0]);
    let windows = model.replace('\n', "\r\n");
    let utf16: Vec<u8> = "\u{feff}".encode_utf16().chain(windows.encode_utf16()).flat_map(u16::to_le_bytes).collect();
    for model in [
        utf16,
        windows.chars().map(|letter| letter as u8).collect(),
        format!("\u{feff}{model}").into_bytes(),
        model.replace('\n', "\r").into_bytes(),
    ] {
        let spikes = b"Session 3\r\ntime;cell\r\n0,5;1\r\n\r\n1,5;0\r\n";
        let saved = Folder::with(&[
            ("m.toml", &model),
            ("s.csv", spikes),
            ("v.csv", b"1,5\n2,5\n"),
            ("f.csv", b"0\t1\n1\t0\n"),
        ]);
        saved.run(0, "run m.toml --out out");
        assert_eq!(saved.files("out", ".npy"), clean.files("out", ".npy"));
    }
    std::fs::write(clean.path("s.csv"), "1,0.5\n7,1.5\n").unwrap();
    assert!(clean.run(1, "check m.toml").err.contains("s.csv:2:1"));
}

/// What a group of two records of `call` in two steps, where the timed array `f` is read from a file.
fn timed(call: &str, file: &[u8]) -> Vec<f64> {
    let model = format!(
        "dt = '1*ms'\nduration = '2*ms'\ntimed_arrays.f = {{ file = 'f', dt = 'dt' }}
        groups.g = {{ size = 2, equations = 'v = {call} : 1', record = ['v'] }}"
    );
    let folder = Folder::with(&[("m.toml", model.as_bytes()), ("f", file)]);
    folder.run(0, "run m.toml --out out --target ndarray");
    folder.numbers("out/g/trace/v.npy")
}

#[test]
fn the_use_of_a_timed_array_says_what_its_commas_are() {
    assert_eq!(timed("f(t, i)", b"0,1\n2,5\n"), [0.0, 1.0, 2.0, 5.0]);
    assert_eq!(timed("f(clip(t, 0, inf))", b"0,1\n2,5\n"), [0.1, 0.1, 2.5, 2.5]);
    assert_eq!(timed("f(t)", b"0.5,7,9\n"), [0.5, 0.5, 7.0, 7.0]);
}

#[test]
fn npy_files_of_any_order_are_the_same_table() {
    let npy = |descr: &str, fortran: &str, data: Vec<u8>| {
        let header = format!("{{'descr': '{descr}', 'fortran_order': {fortran}, 'shape': (2, 2), }}\n");
        [b"\x93NUMPY\x01\0", &(header.len() as u16).to_le_bytes()[..], header.as_bytes(), &data].concat()
    };
    for file in [
        npy("|u1", "False", vec![1, 2, 3, 4]),
        npy(">i2", "True", [1, 3, 2, 4].map(i16::to_be_bytes).concat()),
        npy("<f4", "True", [1.0, 3.0, 2.0, 4.0].map(f32::to_le_bytes).concat()),
    ] {
        assert_eq!(timed("f(t, i)", &file), [1.0, 2.0, 3.0, 4.0]);
    }
}

#[test]
fn a_header_says_which_column_of_spikes_is_the_time() {
    let model = b"duration = '3*ms'\ngroups.g = { size = 3, spikes = { file = 's.csv', unit = 'ms' } }";
    for spikes in ["2,1", "neuron,t\n2,1", "Time (ms),cell\n1,2", "spike_t;id\n1;2", "# ms i\n1 2"] {
        let folder = Folder::with(&[("m.toml", model), ("s.csv", spikes.as_bytes())]);
        folder.run(0, "run m.toml --out out --target ndarray");
        assert_eq!(folder.numbers("out/g/spikes/i.npy"), [2.0], "{spikes}");
    }
}

#[test]
fn a_word_among_numbers_is_named_with_its_row() {
    let model = b"groups.g = { size = 3, equations = 'v : 1', values.v.file = 'v.csv' }";
    let said = Folder::with(&[("m.toml", model), ("v.csv", b"v\r\n1\r\n\r\ntwo\r\n3")]).run(1, "check m.toml").err;
    assert!(said.contains("row 4 has `two`") && said.contains("v.csv:4:1") && said.contains("m.toml:1:"), "{said}");
}

#[test]
fn a_table_with_a_header_may_have_columns_that_are_not_needed() {
    let model = "dt = '1*ms'\nduration = '2*ms'\ntimed_arrays.f = { file = 'c.csv', dt = 'dt', columns = ['j', 'v'] }
        groups.input = { size = 2, spikes = { file = 's.csv', unit = 'ms' } }
        [groups.g]\nsize = 2\nequations = '''v : 1\nw : 1\nx : 1'''\ninit = 'x = f(t, i)'
        values = { v.file = 'c.csv', w = { file = 'c.csv', columns = 'weight (a.u.)' } }
        [synapses.s]\nsource = 'input'\ntarget = 'g'\ni.file = 'c.csv'\nj.file = 'c.csv'";
    let cells = b",name,j,v,i,weight (a.u.)\n0,\"basket, fast\",1,0.5,0,7\n1,,0,1.5,0,8\n";
    let spikes = b"trial_id;Spike time (ms);unit;NeuronID\n4;0;ms;1\n4;1;ms;0\n";
    let folder = Folder::with(&[("m.toml", model.as_bytes()), ("c.csv", cells), ("s.csv", spikes)]);
    folder.run(0, "run m.toml --out out");
    let read = |name: &str| folder.numbers(&format!("out/{name}.npy"));
    assert_eq!([read("g/final/v"), read("g/final/w"), read("g/final/x")], [[0.5, 1.5], [7.0, 8.0], [1.0, 0.5]]);
    assert_eq!([read("s/final/i"), read("s/final/j"), read("input/spikes/i")], [[0.0, 0.0], [1.0, 0.0], [1.0, 0.0]]);
    for (spikes, words) in [
        ("index,neuron,time\n0,1,0.5", "could be in `index` or `neuron`"),
        ("a,b,time\n0,1,0.5", "which column has the indices"),
        ("area,i,t\nV1,1,0.5\nV2,7,0.5", "s.csv:3:1"),
    ] {
        std::fs::write(folder.path("s.csv"), spikes).unwrap();
        let said = folder.run(1, "check m.toml").err;
        assert!(said.contains(words), "{said}");
    }
}
