-- Starts `exprun lsp` for .exp files, in Neovim 0.7 or later. Copy this file into ~/.config/nvim/plugin/.

vim.api.nvim_create_autocmd({ "BufRead", "BufNewFile" }, { pattern = "*.exp", command = "set filetype=exp" })

local server = { name = "exprun", cmd = { "exprun", "lsp" } }
local client

-- One server takes all buffers, so that each sees the unsaved text of those that it uses.
local function attach(buffer)
  if vim.lsp.start then
    return vim.lsp.start(server, { reuse_client = function(other) return other.name == server.name end })
  end
  if not (client and vim.lsp.get_client_by_id(client)) then
    client = vim.lsp.start_client(server)
  end
  return client and vim.lsp.buf_attach_client(buffer, client)
end

vim.api.nvim_create_autocmd("FileType", {
  pattern = "exp",
  callback = function(event)
    attach(event.buf)
    vim.cmd("setlocal expandtab shiftwidth=2 commentstring=#\\ %s omnifunc=v:lua.vim.lsp.omnifunc")
    vim.keymap.set("n", "K", vim.lsp.buf.hover, { buffer = event.buf })
    vim.keymap.set("n", "gd", vim.lsp.buf.definition, { buffer = event.buf })
    vim.keymap.set("n", "gQ", vim.lsp.buf.format or vim.lsp.buf.formatting_sync, { buffer = event.buf })
  end,
})
