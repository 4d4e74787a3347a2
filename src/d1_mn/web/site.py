"""The routes of the pages."""

from fastapi import APIRouter

from d1_mn.web import assets, crawlers, home, search
from d1_mn.web.landing import page

router = APIRouter()
router.routes.extend(route for module in (home, search, page, crawlers, assets) for route in module.router.routes)
