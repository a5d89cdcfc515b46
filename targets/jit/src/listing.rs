//! Compiled code as text.

use std::fmt::Write;

use saltate_ir::Kernel;

/// What a listing shows.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Language {
    Clif,
    Assembly,
}

/// The text of the functions that have been emitted so far.
pub struct Listing {
    pub language: Language,
    text: String,
}

impl Listing {
    pub fn new(language: Language) -> Self {
        Self { language, text: String::new() }
    }

    /// Adds a function. `how` says which of the kernel's functions it is.
    pub fn add(&mut self, kernel: &Kernel, how: &str, text: &str) {
        let gap = if self.text.is_empty() { "" } else { "\n" };
        let _ = writeln!(self.text, "{gap}; {}: {how}", kernel.name.escape_debug());
        for (slot, used) in kernel.arrays.iter().enumerate() {
            let (offset, name) = (crate::frame::Window::of(slot).address, used.decl.name.escape_debug());
            let _ = writeln!(self.text, ";   frame + {offset:#x} points to {name} ({})", used.decl.storage);
        }
        self.text.push_str(text);
    }

    pub fn into_text(self) -> String {
        self.text
    }
}

/// The text of a function, followed by the constants that it keeps after its last instruction.
#[cfg(target_arch = "x86_64")]
pub fn disassemble(code: &[u8]) -> Option<String> {
    use iced_x86::{Decoder, DecoderOptions, Formatter, IntelFormatter};

    let mut formatter = IntelFormatter::new();
    let options = formatter.options_mut();
    options.set_space_after_operand_separator(true);
    options.set_hex_prefix("0x");
    options.set_hex_suffix("");
    options.set_uppercase_hex(false);
    options.set_branch_leading_zeros(false);
    options.set_show_branch_size(false);

    let (mut text, mut constants) = (String::new(), code.len());
    for instruction in Decoder::new(64, code, DecoderOptions::NONE) {
        let offset = instruction.ip() as usize;
        if offset + instruction.len() > constants || code[offset..constants].iter().all(|&padding| padding == 0) {
            break;
        }
        if instruction.is_ip_rel_memory_operand() {
            constants = constants.min(instruction.ip_rel_memory_address() as usize);
        }
        let _ = write!(text, "{offset:6x}  ");
        formatter.format(&instruction, &mut text);
        text.push('\n');
    }
    for (offset, word) in (constants..).step_by(8).zip(code[constants..].as_chunks::<8>().0) {
        let bits = u64::from_le_bytes(*word);
        let _ = writeln!(text, "{offset:6x}  dq {bits:#018x} ; +{:#x}: {:?}", offset - constants, f64::from_bits(bits));
    }
    Some(text)
}

/// There is no disassembler for this architecture, so Cranelift's own text stands in.
#[cfg(not(target_arch = "x86_64"))]
pub fn disassemble(_: &[u8]) -> Option<String> {
    None
}
