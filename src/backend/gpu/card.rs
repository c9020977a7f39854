//! The card behind a safe interface: its memory and its compiled programs. OpenCL's library is loaded when it is first needed.

use std::ffi::{c_char, c_void};
use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};

use bytemuck::Pod;
use opencl3::command_queue::CommandQueue;
use opencl3::context::Context;
use opencl3::device::{CL_DEVICE_TYPE_GPU, Device};
use opencl3::error_codes::{CL_INVALID_BUFFER_SIZE, CL_MEM_OBJECT_ALLOCATION_FAILURE, CL_OUT_OF_RESOURCES, ClError};
use opencl3::kernel::Kernel;
use opencl3::memory::{Buffer, CL_MEM_READ_WRITE, ClMem};
use opencl3::platform::{Platform, get_platforms};
use opencl3::types::{CL_BLOCKING, cl_mem, cl_platform_id};

use crate::base::{Diagnostic, Result, show_bytes};

const NVIDIA: u32 = 0x10de;
const LARGEST_FILL: u64 = 1 << 28;

pub struct Card {
    pub name: String,
    pub limits: Limits,
    is_nvidia: bool,
    context: Context,
    /// One point's transfers need not wait for other points' kernels.
    transfers: CommandQueue,
    /// There is one queue for kernels, since the partitions of two could each wait for room that the other's hold.
    launches: Mutex<CommandQueue>,
}

#[derive(Clone, Copy)]
pub struct Limits {
    /// Each compute unit runs one partition.
    pub units: u32,
    /// The most in a work-group, as a power of 2.
    pub threads: u32,
    pub local_bytes: u64,
    pub bytes: u64,
    /// How many buffers a kernel can be given.
    pub buffers: usize,
}

pub struct Program(Mutex<Kernel>);

/// Memory on the card. Offsets count bytes.
pub struct Memory {
    card: &'static Card,
    buffer: Mutex<Buffer<u8>>,
    pub bytes: u64,
}

pub fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn failure(error: ClError) -> Diagnostic {
    Diagnostic::error(format!("the GPU has failed: its driver says {error}"))
        .help("see whether another program is using it, and go on with `--resume`, with or without `--backend gpu`")
}

/// Containers often have NVIDIA's driver without the file that tells OpenCL's library of it.
fn unlisted_platform() -> Option<Platform> {
    type Find = unsafe extern "C" fn(*const c_char) -> *mut c_void;
    type List = unsafe extern "C" fn(u32, *mut cl_platform_id, *mut u32) -> i32;
    let driver = Box::leak(Box::new(dlopen2::raw::Library::open("libnvidia-opencl.so.1").ok()?));
    let mut platform = std::ptr::null_mut();
    // SAFETY: the extension `cl_khr_icd` gives both functions these types, the library stays loaded, and there is room for
    // the one platform that is asked for.
    let status = unsafe {
        let list = driver.symbol::<Find>("clGetExtensionFunctionAddress").ok()?(c"clIcdGetPlatformIDsKHR".as_ptr());
        std::mem::transmute::<*mut c_void, Option<List>>(list)?(1, &raw mut platform, std::ptr::null_mut())
    };
    (status == 0).then(|| Platform::new(platform))
}

/// The GPU with the most compute units.
fn best_device() -> Option<Device> {
    let best = |platforms: Vec<Platform>| {
        let devices = platforms.into_iter().flat_map(|it| it.get_devices(CL_DEVICE_TYPE_GPU).unwrap_or_default());
        devices.map(Device::new).rev().max_by_key(|device| device.max_compute_units().unwrap_or(0))
    };
    best(get_platforms().unwrap_or_default()).or_else(|| best(vec![unlisted_platform()?]))
}

impl Card {
    /// A process opens one card, and keeps it.
    pub fn open() -> Result<&'static Card> {
        static CARD: LazyLock<Result<Card>> = LazyLock::new(|| {
            let missing = Diagnostic::error("`--backend gpu` needs a GPU, and none was found").help(
                "it takes the card's driver, and OpenCL's library (`ocl-icd-libopencl1` on Debian and Ubuntu); \
                 without the option, the CPU gives the same results",
            );
            Card::of(best_device().ok_or(missing)?).map_err(failure)
        });
        CARD.as_ref().map_err(Clone::clone)
    }

    // Later versions of OpenCL have another way to make a queue, which not every driver has.
    #[allow(deprecated)]
    fn of(device: Device) -> Result<Card, ClError> {
        let context = Context::from_device(&device)?;
        let limits = Limits {
            units: device.max_compute_units()?.max(1),
            threads: 1 << device.max_work_group_size()?.clamp(1, 1024).ilog2(),
            local_bytes: device.local_mem_size()?,
            bytes: device.global_mem_size()?,
            buffers: device.max_parameter_size()? / size_of::<u64>(),
        };
        Ok(Card {
            name: device.name()?.trim().into(),
            limits,
            is_nvidia: device.vendor_id()? == NVIDIA,
            transfers: CommandQueue::create_default(&context, 0)?,
            launches: Mutex::new(CommandQueue::create_default(&context, 0)?),
            context,
        })
    }

    /// Compiles a text whose kernel is called `run`. The error is the compiler's log.
    pub fn compile(&self, text: &str) -> Result<Program, String> {
        let vendor = if self.is_nvidia { " -DNVIDIA" } else { "" };
        let options = format!("-w -cl-std=CL1.2 -cl-fp32-correctly-rounded-divide-sqrt{vendor}");
        let program = opencl3::program::Program::create_and_build_from_source(&self.context, text, &options)?;
        Ok(Program(Mutex::new(Kernel::create(&program, "run")?)))
    }

    /// The refusal of a network that takes so many bytes.
    pub fn too_small(&self, bytes: u64) -> Diagnostic {
        let [needed, had] = [bytes, self.limits.bytes].map(|bytes| show_bytes(bytes as f64));
        let taken = if bytes <= self.limits.bytes { ", of which the driver does not grant that much" } else { "" };
        Diagnostic::error(format!("this network needs {needed} on the GPU, and the {} has {had}{taken}", self.name))
            .help("use fewer neurons or synapses, shorter delays or `precision = single`, or leave out `--backend gpu`")
    }

    /// Memory that is all 0. `whole` is what the network takes in all, for the message if there is no room.
    pub fn allocate(&'static self, bytes: u64, whole: u64) -> Result<Memory> {
        let bytes = bytes.max(1).next_multiple_of(size_of::<u64>() as u64);
        // SAFETY: no memory of the host is lent to the buffer.
        let buffer = unsafe { Buffer::create(&self.context, CL_MEM_READ_WRITE, bytes as usize, std::ptr::null_mut()) };
        let memory = buffer.map(|buffer| Memory { card: self, buffer: Mutex::new(buffer), bytes });
        // A driver may look for room only when the memory is first used.
        memory.and_then(|memory| memory.fill_with_zeros(0, bytes).map(|()| memory)).map_err(|error| match error.0 {
            CL_INVALID_BUFFER_SIZE | CL_MEM_OBJECT_ALLOCATION_FAILURE | CL_OUT_OF_RESOURCES => self.too_small(whole),
            _ => failure(error),
        })
    }

    /// Runs a program with `first` and the `others` as its arguments. `exchanged` is written to `first`, and read back after.
    pub fn launch<T: Pod>(
        &self,
        program: &Program,
        [groups, threads]: [usize; 2],
        (first, exchanged): (&Memory, &mut [T]),
        others: &[Option<&Memory>],
    ) -> Result<()> {
        let (queue, kernel) = (locked(&self.launches), locked(&program.0));
        let launch = |bytes: &mut [u8]| {
            for (place, memory) in (0..).zip([Some(first)].iter().chain(others)) {
                let handle: cl_mem = memory.map_or(std::ptr::null_mut(), |memory| locked(&memory.buffer).get());
                // SAFETY: the driver checks the argument's place and size, and the memory outlives the launch.
                unsafe { kernel.set_arg(place, &handle)? };
            }
            let (mut buffer, size) = (locked(&first.buffer), groups * threads);
            // SAFETY: both transfers end before they return, and the driver checks their ranges. The kernel has one
            // dimension, and can reach only the card's memory.
            unsafe {
                queue.enqueue_write_buffer(&mut buffer, CL_BLOCKING, 0, bytes, &[])?;
                queue.enqueue_nd_range_kernel(kernel.get(), 1, std::ptr::null(), &size, &threads, &[])?;
                queue.enqueue_read_buffer(&buffer, CL_BLOCKING, 0, bytes, &[])
            }
        };
        launch(bytemuck::cast_slice_mut(exchanged)).map(drop).map_err(failure)
    }
}

impl Memory {
    fn fill_with_zeros(&self, offset: u64, bytes: u64) -> Result<(), ClError> {
        let (queue, buffer) = (&self.card.transfers, &mut locked(&self.buffer));
        // NVIDIA's driver is reported to hang in one call for 2 GiB or more.
        for start in (offset..offset + bytes).step_by(LARGEST_FILL as usize) {
            let length = LARGEST_FILL.min(offset + bytes - start);
            // SAFETY: the driver copies the pattern before it returns, and checks the range.
            unsafe { queue.enqueue_fill_buffer(buffer, &[0; 8], start as usize, length as usize, &[])? }.wait()?;
        }
        Ok(())
    }

    /// The range must be of whole words of 8 bytes.
    pub fn clear(&self, offset: u64, bytes: u64) -> Result<()> {
        self.fill_with_zeros(offset, bytes).map_err(failure)
    }

    pub fn write<T: Pod>(&self, offset: u64, values: &[T]) -> Result<()> {
        let (queue, bytes) = (&self.card.transfers, bytemuck::cast_slice(values));
        if !bytes.is_empty() {
            // SAFETY: the transfer ends before it returns, and the driver checks the range.
            unsafe { queue.enqueue_write_buffer(&mut locked(&self.buffer), CL_BLOCKING, offset as usize, bytes, &[]) }
                .and_then(|written| written.wait())
                .map_err(failure)?;
        }
        Ok(())
    }

    pub fn read_into<T: Pod>(&self, offset: u64, values: &mut [T]) -> Result<()> {
        let (queue, bytes) = (&self.card.transfers, bytemuck::cast_slice_mut(values));
        if !bytes.is_empty() {
            // SAFETY: the transfer ends before it returns, and the driver checks the range.
            unsafe { queue.enqueue_read_buffer(&locked(&self.buffer), CL_BLOCKING, offset as usize, bytes, &[]) }
                .map_err(failure)?;
        }
        Ok(())
    }

    pub fn read<T: Pod>(&self, offset: u64, count: usize) -> Result<Vec<T>> {
        let mut values = bytemuck::zeroed_vec(count);
        self.read_into(offset, &mut values).map(|()| values)
    }
}
