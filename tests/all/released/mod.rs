//! What has been released keeps working. `CONTRIBUTING.md` says how a release extends these lists.
//!
//! The lists of public items are checked by the compiler: each line becomes a function that is
//! never called, and that uses the item as a user's program would.

#![allow(dead_code, clippy::extra_unused_lifetimes, clippy::needless_lifetimes)]

use std::panic::{RefUnwindSafe, UnwindSafe};

/// The traits that a type has unless one of its fields lacks them.
trait Auto: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe {}
impl<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe> Auto for T {}

/// Types with their traits, fields (`let`), constants and functions. An enum's variants count as
/// constants and functions. A method's first argument is its receiver.
macro_rules! types {
    ($(type $owner:ty: [$($traits:tt)*] {
        $(let $($field:ident: $field_type:ty),+;)?
        $(const $($constant:ident),+: $constant_type:ty;)*
        $(fn $name:ident $([$($generics:tt)*])? ($($argument:ty),*) $(-> $result:ty)?;)*
    })*) => {$(
        const _: () = {
            fn has_traits<'a, 'm, T: $($traits)*>() {}
            fn check<'a, 'm>(_it: $owner) {
                has_traits::<$owner>();
                $($(let _: *const $field_type = &raw const _it.$field;)+)?
                $(let _: &[$constant_type] = &[$(<$owner>::$constant),+];)*
            }
        };
        $(call!([<$owner>::$name] [$($($generics)*)?] [$(-> $result)?] [] $($argument,)*);)*
    )*};
}

/// Functions that belong to no type.
macro_rules! functions {
    ($(fn $name:ident($($argument:ty),*) -> $result:ty;)*) => {
        $(call!([$name] [] [-> $result] [] $($argument,)*);)*
    };
}

/// Structs and variants that users may write out, so that they can gain no field.
macro_rules! literals {
    ($($($path:ident)::+ { $($field:ident: $field_type:ty),* })*) => {$(
        const _: fn($($field_type),*) = |$($field: $field_type),*| {
            let _ = $($path)::+ { $($field),* };
        };
    )*};
}

/// Calls a function from one with the released signature. Unlike a function pointer, that keeps
/// generic arguments generic. Each step names one argument, and hygiene keeps the names apart.
macro_rules! call {
    ($path:tt $generics:tt $result:tt [$($named:tt)*] $next:ty, $($rest:ty,)*) => {
        call!($path $generics $result [$($named)* argument: $next,] $($rest,)*);
    };
    ([$path:expr] [$($generics:tt)*] [$($result:tt)*] [$($name:ident: $argument:ty,)*]) => {
        const _: () = {
            fn check<'a, 'm, $($generics)*>($($name: $argument),*) $($result)* {
                $path($($name),*)
            }
        };
    };
}

mod command_line;
mod htd;
mod library;
mod solvers;
