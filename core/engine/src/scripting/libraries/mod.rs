//! The libraries of functions. They are data: saved, propagated, and changed whole or not at all.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::vec::IntoIter;

use russet_db::error::{Error, Outcome};
use russet_interface::Registration;
use russet_runtime::{Progress, Then, done, finished};

use super::compile::{SourceKind, compile};
use super::routine::Routine;
use super::{CodeId, ScriptFlags, Scripts, Server, header};

/// A function, as its library has registered it.
#[derive(Debug)]
pub(crate) struct Function {
    pub(crate) name: Rc<str>,
    pub(crate) description: Option<Vec<u8>>,
    pub(crate) flags: ScriptFlags,
}

impl Function {
    /// Checks a function that a library offers, after it has registered some `earlier` ones.
    pub(super) fn new(offered: Registration, earlier: &[Self]) -> Result<Self, Error> {
        let mut flags = ScriptFlags::empty();
        for name in &offered.flags {
            let flag = ScriptFlags::named(&name.to_ascii_lowercase());
            flags |= flag.ok_or(Error::new("ERR unknown flag given"))?;
        }

        let name = header::parse_name(&offered.name)?;
        let has_same_name = |other: &Self| other.name.eq_ignore_ascii_case(&name);
        if earlier.iter().any(has_same_name) {
            return Err(Error::new("ERR Function already exists in the library"));
        }

        Ok(Self {
            name: name.into(),
            description: offered.description,
            flags,
        })
    }

    /// The name in lower case, by which the function is found.
    fn key(&self) -> Vec<u8> {
        self.name.as_bytes().to_ascii_lowercase()
    }
}

/// A library that the interpreter has compiled.
pub(crate) struct Library {
    code: CodeId,
    pub(crate) name: String,
    /// The source code as it was loaded, with its `#!` line.
    pub(crate) source: Vec<u8>,
    /// The functions, in the order in which they were registered.
    pub(crate) functions: Vec<Function>,
}

/// What becomes of the libraries that there are, when others are loaded.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum RestorePolicy {
    /// All stay, and a new library with the name of one is an error.
    Append,
    /// Those with the name of a new library go.
    Replace,
    /// All go.
    Flush,
}

/// The libraries that are loaded. No two have the same name, nor have any two of their functions.
#[derive(Default)]
pub(crate) struct Libraries {
    by_name: BTreeMap<String, Rc<Library>>,
    /// The functions of all libraries, by their names in lower case.
    functions: BTreeMap<Vec<u8>, Routine>,
}

impl Libraries {
    /// Every library, in the order of their names.
    pub(crate) fn iter(&self) -> impl ExactSizeIterator<Item = &Library> {
        self.by_name.values().map(|library| &**library)
    }

    /// Finds a function by its name, in any case.
    pub(crate) fn function(&self, name: &[u8]) -> Option<&Routine> {
        // Most names are in lower case already, and are found without an allocation.
        self.functions
            .get(name)
            .or_else(|| self.functions.get(&name.to_ascii_lowercase()))
    }

    pub(crate) fn function_count(&self) -> usize {
        self.functions.len()
    }

    /// The name that `FUNCTION LOAD` would give a library, if it is free or may be taken.
    pub(crate) fn name_for(&self, source: &[u8], policy: RestorePolicy) -> Result<String, Error> {
        let name = header::parse_library(source)?.name;
        if policy == RestorePolicy::Append && self.by_name.contains_key(&name) {
            return Err(format!("ERR Library '{name}' already exists").into());
        }
        Ok(name)
    }

    /// Removes a library with its functions.
    fn remove(&mut self, name: &str) -> Option<Rc<Library>> {
        let library = self.by_name.remove(name)?;
        for function in &library.functions {
            self.functions.remove(&function.key());
        }
        Some(library)
    }

    /// Adds a library, unless its name or that of one of its functions is taken.
    fn add(&mut self, library: &Rc<Library>) -> Outcome {
        if self.by_name.contains_key(&library.name) {
            return Err(format!("ERR Library {} already exists", library.name).into());
        }
        let is_taken = |function: &&Function| self.functions.contains_key(&function.key());
        if let Some(function) = library.functions.iter().find(is_taken) {
            return Err(format!("ERR Function {} already exists", function.name).into());
        }

        for (position, function) in (0..).zip(&library.functions) {
            let routine = Routine {
                code: library.code,
                function: Some(position),
                name: function.name.clone(),
                flags: Some(function.flags),
            };
            self.functions.insert(function.key(), routine);
        }

        self.by_name.insert(library.name.clone(), library.clone());
        Ok(())
    }

    /// Adds all of some libraries, or fails and changes nothing.
    fn add_all(&mut self, libraries: &[Rc<Library>]) -> Outcome {
        for (added, library) in libraries.iter().enumerate() {
            if let Err(error) = self.add(library) {
                for earlier in &libraries[..added] {
                    self.remove(&earlier.name);
                }
                return Err(error);
            }
        }
        Ok(())
    }
}

impl Scripts {
    /// Removes a library, as `FUNCTION DELETE` does.
    pub(crate) fn delete_library(&mut self, name: &[u8]) -> Outcome {
        let Some(library) = self.libraries.remove(&String::from_utf8_lossy(name)) else {
            return Err(Error::new("ERR Library not found"));
        };
        self.discarded.push(library.code);
        Ok(())
    }

    /// Removes every library.
    pub(crate) fn flush_libraries(&mut self) {
        let libraries = std::mem::take(&mut self.libraries);
        let codes = libraries.iter().map(|library| library.code);
        self.discarded.extend(codes);
    }

    /// Adds all of some compiled libraries, or fails and changes nothing.
    fn install(&mut self, new: &[Rc<Library>], policy: RestorePolicy) -> Outcome {
        let mut replaced = Vec::new();
        match policy {
            RestorePolicy::Append => {}
            RestorePolicy::Replace => {
                for library in new {
                    replaced.extend(self.libraries.remove(&library.name));
                }
            }
            RestorePolicy::Flush => {
                replaced.extend(std::mem::take(&mut self.libraries).by_name.into_values());
            }
        }

        if let Err(error) = self.libraries.add_all(new) {
            let restored = self.libraries.add_all(&replaced);
            debug_assert!(restored.is_ok(), "their names have just been freed");
            return Err(error);
        }

        let codes = replaced.iter().map(|library| library.code);
        self.discarded.extend(codes);
        Ok(())
    }
}

/// Compiles some libraries, and adds all of them or none. The error is what a client would be told.
pub(crate) fn load<S: Server>(
    server: &mut S,
    sources: Vec<Vec<u8>>,
    policy: RestorePolicy,
) -> Progress<S, (), Error> {
    let loading = LibraryLoad {
        sources: sources.into_iter(),
        compiled: Vec::new(),
        policy,
    };
    loading.compile_rest(server)
}

/// Libraries that are compiled one by one, to be installed together.
struct LibraryLoad {
    /// The libraries that have yet to be compiled.
    sources: IntoIter<Vec<u8>>,
    compiled: Vec<Rc<Library>>,
    policy: RestorePolicy,
}

impl LibraryLoad {
    fn compile_rest<S: Server>(mut self, server: &mut S) -> Progress<S, (), Error> {
        let Some(source) = self.sources.next() else {
            let scripts = server.env().scripts;
            let installed = scripts.install(&self.compiled, self.policy);
            return finished(installed.map_err(|error| self.abandon(scripts, error)));
        };

        compile_library(server, source).then(server, move |server, library| {
            let scripts = server.env().scripts;
            let library = match library {
                Ok(library) => Rc::new(library),
                Err(error) => return Err(self.abandon(scripts, error)),
            };

            // Even an empty library is listed first, since the interpreter keeps its code.
            self.compiled.push(library.clone());
            if library.functions.is_empty() {
                return Err(self.abandon(scripts, Error::new("ERR No functions registered")));
            }
            self.compile_rest(server)
        })
    }

    /// Discards what has been compiled, and passes on the error that is the reason.
    fn abandon(self, scripts: &mut Scripts, error: Error) -> Error {
        let codes = self.compiled.iter().map(|library| library.code);
        scripts.discarded.extend(codes);
        error
    }
}

fn compile_library<S: Server>(server: &mut S, source: Vec<u8>) -> Progress<S, Library, Error> {
    let parsed = header::parse_library(&source)?;
    let name = parsed.name;

    compile(server, parsed.code, SourceKind::Library).on_success(server, move |_, compiled| {
        done(Library {
            code: compiled.id,
            name,
            source,
            functions: compiled.functions,
        })
    })
}

#[cfg(test)]
mod tests;
