//! Runs the engine component under wasmtime, with one call for each turn.

use std::path::Path;
use std::sync::Arc;

use russet_interface::{
    Answer, Counter, Engine, Event, Mirror, Output, Setup, Trap, mirror_engine_types,
    mirror_module_types,
};
use wasmtime::Store;
use wasmtime::component::{Component, Linker, ResourceAny};

use crate::memory::HugePageMemories;
use crate::{config, one_line};

/// The one import, which is the same in every version of the world.
const COUNTER: &str = "russet:engine/counter@0.1.0";
const OLD_EXPORT: &str = "russet:engine/core@0.1.0";
const CURRENT_EXPORT: &str = "russet:engine/core@0.2.0";

#[allow(unsafe_code, unreachable_pub)]
mod current {
    wasmtime::component::bindgen!({
        path: ["../../wit/module.wit", "../../wit/engine.wit", "../../wit/engine-0.2.wit"],
        world: "russet:engine/engine@0.2.0",
    });
}

#[allow(unsafe_code, unreachable_pub)]
mod old {
    wasmtime::component::bindgen!({
        path: ["../../wit/module.wit", "../../wit/engine.wit"],
        world: "russet:engine/engine",
    });
}

use current::exports::russet::engine0_2_0::core as current_wit;
use old::exports::russet::engine::core as old_wit;

mirror_module_types!(current_wit);
mirror_engine_types!(current current_wit);
mirror_module_types!(old_wit);
mirror_engine_types!(v0_1 old_wit);

/// A file that could not be run as an engine.
#[derive(Debug, thiserror::Error)]
#[error("cannot run {path} as an engine: {cause}")]
pub struct StartError {
    path: String,
    cause: String,
}

/// Compiles the component at `path`, unless the user's cache has it, and makes an engine of the
/// newest version of the world that it exports.
pub fn start_engine(
    path: &Path,
    setup: Setup,
    counter: Counter,
) -> Result<Box<dyn Engine>, StartError> {
    start(path, setup, counter).map_err(|error| StartError {
        path: path.display().to_string(),
        cause: one_line(&error),
    })
}

fn start(path: &Path, setup: Setup, counter: Counter) -> wasmtime::Result<Box<dyn Engine>> {
    // Only wasmtime's own memories can start from a mapped image.
    let mut config = config();
    config.with_host_memory(Arc::new(HugePageMemories));
    config.memory_init_cow(false);

    let runtime = wasmtime::Engine::new(&config)?;
    let component = Component::from_file(&runtime, path)?;

    let mut linker = Linker::<Counter>::new(&runtime);
    linker
        .instance(COUNTER)?
        .func_wrap("read", |mut store, (): ()| {
            let counter = store.data_mut();
            Ok((counter(),))
        })?;

    let mut store = Store::new(&runtime, counter);
    // A turn's replies are bounded by the engine's own memory, and by nothing smaller.
    store.set_hostcall_fuel(usize::MAX);

    let exports = |name: &str| component.get_export_index(None, name).is_some();
    if exports(OLD_EXPORT) && !exports(CURRENT_EXPORT) {
        let world = old::Engine::instantiate(&mut store, &component, &linker)?;
        Sandbox::<old::Engine>::start(store, world, setup)
    } else {
        let world = current::Engine::instantiate(&mut store, &component, &linker)?;
        Sandbox::<current::Engine>::start(store, world, setup)
    }
}

/// An engine in an instance of a version of the world.
struct Sandbox<World> {
    store: Store<Counter>,
    world: World,
    engine: ResourceAny,
}

fn trap(error: wasmtime::Error) -> Trap {
    Trap(one_line(&error))
}

/// Implements the sandbox of a world, whose method `$core` gives the interface in `$wit`.
macro_rules! sandbox {
    ($world:ty, $core:ident, $wit:ident) => {
        impl Sandbox<$world> {
            fn start(
                mut store: Store<Counter>,
                world: $world,
                setup: Setup,
            ) -> wasmtime::Result<Box<dyn Engine>> {
                let setup: $wit::Setup = setup.mirror();
                let engine = world
                    .$core()
                    .engine()
                    .call_constructor(&mut store, &setup)?;
                Ok(Box::new(Self {
                    store,
                    world,
                    engine,
                }))
            }
        }

        impl Engine for Sandbox<$world> {
            fn turn(&mut self, now: u64, events: &[Event<'_>]) -> Result<Output, Trap> {
                let events: Vec<$wit::Event> = events.iter().map(Mirror::mirror).collect();
                let api = self.world.$core().engine();
                let output = api.call_turn(&mut self.store, self.engine, now, &events);
                output.map(Mirror::mirror).map_err(trap)
            }

            fn finish(&mut self, now: u64, result: Result<Answer, String>) -> Result<Output, Trap> {
                let result: Result<$wit::Answer, String> = result.mirror();
                let result = result.as_ref().map_err(String::as_str);
                let api = self.world.$core().engine();
                let output = api.call_finish(&mut self.store, self.engine, now, result);
                output.map(Mirror::mirror).map_err(trap)
            }

            fn describe(&mut self) -> Result<Vec<String>, Trap> {
                let api = self.world.$core().engine();
                api.call_describe(&mut self.store, self.engine)
                    .map_err(trap)
            }
        }
    };
}

sandbox!(current::Engine, russet_engine0_2_0_core, current_wit);
sandbox!(old::Engine, russet_engine_core, old_wit);
