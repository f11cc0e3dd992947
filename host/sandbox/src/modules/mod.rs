//! Runs modules. They have a stack of their own, which waits in an import while the engine answers it.

mod compile;
mod guest;

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::mem::ManuallyDrop;

use compile::Compiler;
use corosensei::stack::DefaultStack;
use corosensei::{Coroutine, CoroutineResult, Yielder};
use guest::Instance;
use russet_interface::{ModuleOrder, ModuleReport};

/// Room for wasmtime's compiler, and far more than it lets a module use.
const STACK_SIZE: usize = 8 << 20;

/// A report, or why a module has failed.
type Outcome = Result<ModuleReport, String>;
type Link = &'static Yielder<ModuleOrder, Outcome>;

#[allow(unsafe_code, unreachable_pub)]
mod bindings {
    wasmtime::component::bindgen!({ path: "../../wit/module.wit", world: "module", imports: { default: trappable } });
}

/// All the modules of a process. Nothing is made until the first order.
#[derive(Default)]
pub struct Modules(Option<ManuallyDrop<Coroutine<ModuleOrder, Outcome, Infallible>>>);

impl Modules {
    /// Runs until the next report.
    pub fn obey(&mut self, order: ModuleOrder) -> Outcome {
        let runner = match &mut self.0 {
            Some(runner) => runner,
            None => {
                let stack = DefaultStack::new(STACK_SIZE)
                    .map_err(|error| format!("no stack for modules: {error}"))?;
                let compiler = Compiler::new().map_err(|error| crate::one_line(&error))?;
                self.0.insert(ManuallyDrop::new(Coroutine::with_stack(
                    stack,
                    move |yielder, order| run(&compiler, yielder, order),
                )))
            }
        };
        let CoroutineResult::Yield(outcome) = runner.resume(order);
        outcome
    }
}

fn run(
    compiler: &Compiler,
    yielder: &Yielder<ModuleOrder, Outcome>,
    mut order: ModuleOrder,
) -> Infallible {
    // SAFETY: wasmtime wants a store's data to live for ever, and this does: the function never
    // returns, and its stack is never freed. The stores that hold it are used only on this stack.
    #[allow(unsafe_code)]
    let link: Link = unsafe { &*std::ptr::from_ref(yielder) };
    let mut modules = BTreeMap::<u32, (_, Option<Instance>)>::new();
    loop {
        let done = ModuleReport::Ended(Vec::new());
        order = link.suspend(match order {
            ModuleOrder::Compile((id, path)) => compiler
                .compile(&path)
                .map(|code| _ = modules.insert(id, (code, None)))
                .map(|()| done),
            ModuleOrder::Forget(id) => {
                modules.remove(&id);
                Ok(done)
            }
            ModuleOrder::Enter(call)
                if let Some((code, instance)) = modules.get_mut(&call.module) =>
            {
                guest::enter(code, instance, link, call)
            }
            _ => Err("the order is out of turn".into()),
        });
    }
}
